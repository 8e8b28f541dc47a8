package replica

import (
	"bytes"
	"fmt"
	"io"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/membership"
)

// snapshotFormat is the newest version of a snapshot, and of the journal batches that follow a checkpoint. A snapshot
// has the version of its rules, so that an older release says that it is too old, and not that the data is damaged.
const snapshotFormat = 2

// firstRules is the version of the rules that a new cluster starts with.
const firstRules = 1

// Snapshot is a replica at one moment: a checkpoint, a snapshot for a peer, or a backup. It is a header block
// (format, roster, rules), the protocol's image and the app's state.
type Snapshot struct {
	header
	image *caesar.Image
	state io.WriterTo
}

type header struct {
	roster membership.Roster
	rules  uint32
}

// Snapshot captures the replica. The work is left to Encode.
func (r *Replica) Snapshot() *Snapshot {
	return &Snapshot{header: header{r.roster, r.rules}, image: r.node.Image(), state: r.app.Freeze()}
}

// Export is Snapshot for a peer or a backup. It fails while the state is disputed: a node that copied it would side
// with this one, right or wrong.
func (r *Replica) Export() (*Snapshot, error) {
	if r.digests.disputed {
		return nil, errDisputed
	}
	return r.Snapshot(), nil
}

// Encode writes the snapshot. It may be called off the loop.
func (s *Snapshot) Encode(w io.Writer) error {
	b := wire.AppendString(wire.AppendUint(nil, min(max(s.rules, firstRules), snapshotFormat)), s.roster.Cluster)
	b = wire.AppendUint(wire.AppendUint(b, s.roster.Epoch), s.rules)
	if err := wire.WriteBlock(w, appendVoters(b, s.roster.Voters)); err != nil {
		return err
	}
	if err := s.image.Encode(w); err != nil {
		return err
	}
	_, err := s.state.WriteTo(w)
	return err
}

// Loaded is a decoded snapshot, ready for Join, Restore, Install or Refound.
type Loaded struct {
	header
	image   *caesar.Image
	install func(Progress)
}

// Load decodes a snapshot, and reads on to the end of the input. It may be called off the loop.
func (r *Replica) Load(from io.Reader) (*Loaded, error) {
	block, err := wire.ReadBlock(from)
	if err != nil {
		return nil, err
	}
	in := wire.NewReader(block)
	if format := in.Uint(); (format == 0 || format > snapshotFormat) && in.Err() == nil {
		return nil, fmt.Errorf("the data has format %d, and this release reads up to format %d: use a newer release", format, snapshotFormat)
	}
	var s Loaded
	s.roster.Cluster, s.roster.Epoch, s.rules = membership.ClusterID(in.Text()), in.Uint(), readRules(in)
	if s.roster.Voters = readVoters(in); s.roster.Epoch == 0 {
		in.Fail("a snapshot has no epoch")
	}
	if err := in.Finish(); err != nil {
		return nil, err
	}
	if s.image, err = caesar.DecodeImage(from); err != nil {
		return nil, err
	}
	if s.install, err = r.app.Load(from); err != nil {
		return nil, err
	}
	// An archive checks its end mark only when it is read to the end.
	extra, err := io.Copy(io.Discard, io.LimitReader(from, 1))
	if extra > 0 {
		err = fmt.Errorf("%w: bytes follow the end of a snapshot", wire.ErrMalformed)
	}
	return &s, err
}

func (r *Replica) adopt(s *Loaded) {
	r.setRules(s.rules)
	s.install(Progress{Cluster: r.roster.Cluster, Epoch: r.roster.Epoch, Applied: r.node.Applied().Clone()})
}

// Found starts a new cluster with an empty state.
func (r *Replica) Found(roster membership.Roster) error {
	var empty bytes.Buffer
	if _, err := r.app.Freeze().WriteTo(&empty); err != nil {
		return err
	}
	install, err := r.app.Load(&empty)
	if err != nil {
		return err
	}
	r.found(roster, 0, &Loaded{header: header{rules: firstRules}, install: install})
	return nil
}

// Refound starts a new cluster with the state of a backup.
func (r *Replica) Refound(roster membership.Roster, backup *Loaded) {
	r.found(roster, backup.image.Clock(), backup)
}

// found starts the clock at the wall clock in microseconds. No cluster ticks a million times a second, so the new
// one's tokens are above those of any that was founded before it.
func (r *Replica) found(roster membership.Roster, clock caesar.Timestamp, state *Loaded) {
	r.enter(roster, caesar.New(r.protocolConfig(roster), max(clock, caesar.Timestamp(max(r.wall.UnixMicro(), 0)))))
	r.adopt(state)
	r.beginRun()
	r.disk.mustCheckpoint = true
}

// Restore starts from this node's own checkpoint. Replay and Resume follow.
func (r *Replica) Restore(checkpoint *Loaded) error {
	r.enter(checkpoint.roster, caesar.Restore(r.protocolConfig(checkpoint.roster), checkpoint.image))
	r.adopt(checkpoint)
	return r.err
}

// Join starts a node that has never taken part, from a peer's snapshot.
func (r *Replica) Join(s *Loaded) {
	r.enter(s.roster, caesar.New(r.protocolConfig(s.roster), 0))
	r.Install(s)
	r.beginRun()
}

// Install takes over the snapshot that Effects.FetchFrom asked for, unless the node has got further meanwhile.
func (r *Replica) Install(s *Loaded) {
	laterEpoch := s.roster.Epoch > r.roster.Epoch
	usable := s.roster.Cluster == r.roster.Cluster && s.roster.Epoch >= r.roster.Epoch
	if usable && laterEpoch {
		r.previous, r.early = endedEpoch{}, nil
		r.enter(s.roster, r.node.Successor(r.protocolConfig(s.roster)))
	}
	if !usable || !r.node.Install(s.image) {
		r.FetchFailed()
		return
	}
	r.follower.fetching, r.follower.asking = false, false
	r.disk.mustCheckpoint = true
	inSnapshot := func(id caesar.ID) bool { return laterEpoch || r.node.Applied().Contains(id) }
	r.control.flying = r.control.flying && !inSnapshot(r.control.id)
	unknown := r.queue.landInSnapshot(inSnapshot)
	r.adopt(s)
	r.abandon(unknown, ErrUnknown)
	r.abandonForwarded(func(*forwarded) bool { return true })
	r.tickSoon()
}
