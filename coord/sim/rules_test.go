package sim

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/coord/internal/service"
	"rubicon/coord/sim/internal/ondisk"
)

// These rules are checked at every step, so that breaking one fails a run even if no crash or race turns it into harm.

// stored is what a node's disk says, as read from its bytes.
type stored struct {
	epoch    uint64
	disk     *ondisk.Disk // of that epoch
	furthest uint64       // the highest position that the disk has ever had
}

// disksOf returns the voters' disks, each as it last was in that epoch.
func (w *world) disksOf(epoch uint64) ondisk.Voters {
	if w.disks[epoch] == nil {
		w.disks[epoch] = make(ondisk.Voters, len(w.rosters.decided[epoch-1].Voters))
	}
	return w.disks[epoch]
}

func (n *node) storeEpoch(epoch uint64) {
	s := &n.stored
	s.epoch, s.disk = epoch, &ondisk.Disk{}
	if at := n.w.rosters.decided[epoch-1].Position(n.ID); at >= 0 {
		s.disk = &n.w.disksOf(epoch)[at]
		*s.disk = ondisk.Disk{}
	}
}

func (n *node) storeBatch(batch []byte) {
	for in := wire.NewReader(batch); in.More(); {
		n.obey(n.stored.disk.Append(in.Bytes()))
		if n.stored.disk.Ended() {
			n.storeEpoch(n.stored.epoch + 1)
		}
	}
	n.stored.furthest = max(n.stored.furthest, n.disk.next)
}

// storeAll reads the whole disk anew.
func (n *node) storeAll() {
	n.w.rolledBack = n.w.rolledBack || n.disk.next < n.stored.furthest
	blocks := bytes.NewBuffer(n.disk.checkpoint)
	block, err := wire.ReadBlock(blocks)
	n.obey(err)
	header := wire.NewReader(block)
	header.Uint()  // format
	header.Bytes() // cluster
	n.storeEpoch(header.Uint())
	n.obey(n.stored.disk.Replace(blocks.Bytes()))
	for _, batch := range n.disk.batches {
		n.storeBatch(batch)
	}
}

func (n *node) obey(broken error) {
	if broken != nil {
		n.w.failf("%s: %v", n.Name, broken)
	}
}

// checkOnDisk demands that all that a frame reports is on disk as it leaves.
func (n *node) checkOnDisk(frame []byte) {
	const tagMessage, tagPulse, tagLogGone = 1, 3, 4
	in := wire.NewReader(frame)
	if _, position, _ := in.Uint(), in.Uint(), in.Uint(); position > n.disk.next {
		n.w.failf("%s: on disk: position %d leaves, and the disk is at %d", n.Name, position, n.disk.next)
	}
	for in.More() {
		switch in.Uint() {
		case tagMessage:
			epoch, m := in.Uint(), caesar.ReadMessage(in)
			n.checkMessage(epoch, &m)
		case tagPulse:
			n.checkEpoch(wire.NewReader(in.Bytes()).Uint())
		case tagLogGone:
			in.Uint()
		default: // notes, reads and forwarding report nothing
			in.Bytes()
		}
	}
	n.obey(in.Finish())
}

func (n *node) checkEpoch(epoch uint64) {
	if epoch > n.stored.epoch {
		n.w.failf("%s: on disk: epoch %d leaves, and the disk is in epoch %d", n.Name, epoch, n.stored.epoch)
	}
}

func (n *node) checkMessage(epoch uint64, m *caesar.Message) {
	disks := n.w.disksOf(epoch)
	// Asking for a log, or serving one, binds the sender to nothing.
	if m.Page == nil {
		n.checkEpoch(epoch)
		n.obey(disks[n.w.rosters.decided[epoch-1].Position(n.ID)].CheckOwn(m))
	}
	if !n.w.rolledBack {
		n.obey(disks.CheckShared(m))
	}
}

// checkApplied demands that a client is told only of a decision that the disks bear out.
func (n *node) checkApplied(id commandID) {
	if w := n.w; !w.rolledBack && n.running() {
		n.obey(w.disks[id.epoch].CheckDecision(id.id))
	}
}

// checkFootprint demands that an operation has used only what its command declares, and written only what that
// declares as exclusive.
func (n *node) checkFootprint(declared, used caesar.Footprint) {
	for _, u := range used {
		allows := func(d caesar.Touch) bool {
			return (d.Exclusive || !u.Exclusive) && (d.Key == u.Key && !u.Prefix || d.Prefix && strings.HasPrefix(u.Key, d.Key))
		}
		if !slices.ContainsFunc(declared, allows) {
			n.w.failf("%s: footprint: an operation uses %#v, and its command declares %#v", n.Name, u, declared)
		}
		n.w.paths["touch within a footprint"]++
	}
}

func TestBatchThatReadsAndWritesOneLeaseTouchesItExclusively(t *testing.T) {
	script(t, 1, calm(1), func(w *world) {
		var lease api.LeaseRequest
		w.do(func(c *client) {
			h := c.mustAcquire("held", time.Hour)
			c.letGo(h)
			lease.Lease = h.Lease
		})
		before, p := w.paths["command with several operations"], w.nodes[0].process
		p.post(func() {
			p.app.ShowLease(service.Caller{}, lease, func(api.Lease, *api.Error) {})
			p.app.RevokeLease(service.Caller{}, lease, func(api.Lease, *api.Error) {})
		})
		w.await("the two to share a command", time.Second, func() bool { return w.paths["command with several operations"] > before })
	})
}
