package protocol

import (
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/sim/internal/ondisk"
)

// cluster is the nodes, the packets between them, and the ledger that judges all they show.
type cluster struct {
	hosts   []*host
	network []*packet
	ledger  ledger
	disks   ondisk.Voters
	// shareClocks makes packets carry the sender's clock, as frames do. Without it timestamps cross more often.
	shareClocks bool

	paths   pathCounts
	digest  uint32
	trace   io.Writer
	scratch []byte
}

// packet is an encoded message, or an encoded image with the state that goes with it.
type packet struct {
	from, to caesar.Voter
	kind     caesar.Kind
	id       caesar.ID
	clock    caesar.Timestamp
	body     []byte
	state    commandSet
}

// snapshotKind marks a packet that holds an image. No message has this kind.
const snapshotKind caesar.Kind = 0

var kindNames = [...]string{
	snapshotKind: "Snapshot", caesar.FastPropose: "FastPropose", caesar.FastReply: "FastReply", caesar.Retry: "Retry",
	caesar.RetryReply: "RetryReply", caesar.Decided: "Decided", caesar.Recover: "Recover",
	caesar.RecoverReply: "RecoverReply", caesar.Refusal: "Refusal", caesar.Forgotten: "Forgotten",
	caesar.Progress: "Progress", caesar.LogRequest: "LogRequest", caesar.LogReply: "LogReply",
}

// aboutCommand reports whether the packet's id means anything.
func (p *packet) aboutCommand() bool {
	return p.kind >= caesar.FastPropose && p.kind <= caesar.Forgotten
}

func (p *packet) within(group caesar.VoterSet) bool { return group.Has(p.from) && group.Has(p.to) }

func newCluster(config caesar.Config, trace io.Writer) *cluster {
	c := &cluster{trace: trace, ledger: ledger{decisions: map[caesar.ID]decision{}}, disks: make(ondisk.Voters, config.Voters)}
	for config.Self = range caesar.Voter(config.Voters) {
		c.hosts = append(c.hosts, newHost(c, config))
	}
	return c
}

func (c *cluster) everyone() caesar.VoterSet { return 1<<len(c.hosts) - 1 }

func (c *cluster) members(group caesar.VoterSet) []*host {
	return slices.DeleteFunc(slices.Clone(c.hosts), func(h *host) bool { return !group.Has(h.self) })
}

func (c *cluster) record(b []byte) { c.digest = crc32.Update(c.digest, crc32.IEEETable, b) }

func (c *cluster) logf(at caesar.Voter, format string, args ...any) {
	if c.trace != nil {
		fmt.Fprintf(c.trace, "%c "+format+"\n", append([]any{letter(at)}, args...)...)
	}
}

func letter(v caesar.Voter) rune { return 'A' + rune(v) }

func (c *cluster) send(from *host, to caesar.Voter, m *caesar.Message) {
	from.obey(c.disks[from.self].CheckOwn(m))
	from.obey(c.disks.CheckShared(m))
	if m.Kind == caesar.Decided {
		c.ledger.decided(m.ID, &m.Value)
	}
	c.scratch = m.Append(c.scratch[:0])
	c.post(&packet{from: from.self, to: to, kind: m.Kind, id: m.ID, clock: from.node.Clock(), body: slices.Clone(c.scratch)})
}

func (c *cluster) post(p *packet) {
	c.record(p.body)
	c.network = append(c.network, p)
}

// take removes the packets that match from the network.
func (c *cluster) take(match func(*packet) bool) (taken []*packet) {
	c.network = slices.DeleteFunc(c.network, func(p *packet) bool {
		matches := match(p)
		if matches {
			taken = append(taken, p)
		}
		return matches
	})
	return taken
}

// deliver hands over the packets that match, but not those that they cause, and returns how many they were.
func (c *cluster) deliver(match func(*packet) bool) int {
	taken := c.take(match)
	for _, p := range taken {
		c.hosts[p.to].receive(p)
	}
	return len(taken)
}

func (p *packet) decode() (caesar.Message, error) {
	in := wire.NewReader(p.body)
	m := caesar.ReadMessage(in)
	return m, in.Finish()
}

func describe(m *caesar.Message) string {
	switch {
	case m.Page != nil:
		return fmt.Sprintf("%s entries=%d more=%t gone=%t", kindNames[m.Kind], len(m.Page.Entries), m.Page.More, m.Page.Gone)
	case m.Kind == caesar.Progress:
		return fmt.Sprint("Progress ", m.Preds.Base)
	}
	return fmt.Sprintf("%s %v ballot=%d status=%d timestamp=%d void=%t preds=%v",
		kindNames[m.Kind], m.ID, m.Ballot, m.Status, m.Timestamp, m.Void, m.Preds)
}

// spreadProgress lets one node hear what the others have applied on disk.
func (c *cluster) spreadProgress(to *host) {
	for _, h := range c.hosts {
		h.expire(reportTimer)
	}
	for _, p := range c.take(func(p *packet) bool { return p.kind == caesar.Progress }) {
		if p.to == to.self {
			to.receive(p)
		}
	}
}

// fetchLog lets one node read a page of another's log, and the snapshot if it is told to.
func (c *cluster) fetchLog(h, from *host) {
	request := h.node.LogRequest()
	c.send(h, from.self, &request)
	pair := caesar.VoterSet(0).With(h.self).With(from.self)
	for _, kind := range [...]caesar.Kind{caesar.LogRequest, caesar.LogReply, snapshotKind} {
		c.deliver(func(p *packet) bool { return p.kind == kind && p.within(pair) })
	}
}
