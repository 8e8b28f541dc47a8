package replica

import (
	"fmt"
	"time"

	"rubicon/membership"
)

// slowSync is the usual time of a write from which a disk is worth an operator's attention.
const slowSync = 100 * time.Millisecond

// Warning is a fault that the cluster works around.
type Warning struct {
	// Subject stays the same while the fault lasts, and Detail may not.
	Subject, Detail string
}

func (w Warning) String() string { return w.Subject + ": " + w.Detail }

// Warnings lists the slow disks, and the nodes that run on an old copy of their data.
func (r *Replica) Warnings() (warnings []Warning) {
	disk := func(name string, usual time.Duration) {
		if usual >= slowSync {
			warnings = append(warnings, Warning{
				fmt.Sprintf("the disk of %q is slow", name), fmt.Sprintf("a sync takes about %v", usual.Round(10*time.Millisecond)),
			})
		}
	}
	disk(r.config.Name, r.SyncTime(r.config.Self))
	for _, p := range r.peers {
		disk(p.Name, r.SyncTime(p.ID))
		if p.oldCopy != 0 && r.roster.Position(p.ID) >= 0 {
			warnings = append(warnings, Warning{
				fmt.Sprintf("the data directory of %q is older than what its peers have seen of it", p.Name),
				"it is ignored; empty the directory and start it again",
			})
		}
	}
	return warnings
}

// SyncTime is how long a node's disk has lately taken for a write, or zero if that is unknown.
func (r *Replica) SyncTime(id membership.NodeID) time.Duration {
	if id == r.config.Self {
		return r.disk.usualSync(r.now)
	}
	if p := r.live(id); p != nil {
		return p.pulse.usualSync
	}
	return 0
}
