package procs

import (
	"os/exec"
	"sync/atomic"
	"time"
)

// Disk runs a program, unchanged, as if on a slower disk: the kernel holds up each of its fsync and fdatasync calls
// until this process lets it go on. It needs Linux 5.19, and no privilege. The zero value adds no delay.
type Disk struct {
	delay atomic.Int64
}

// SetSyncDelay makes each sync take that much longer, also those that are waiting. Zero turns it off.
func (d *Disk) SetSyncDelay(delay time.Duration) { d.delay.Store(int64(delay)) }

// Spawn is the package's Spawn for a program on this disk. A nil Disk is the real one.
func (d *Disk) Spawn(cmd *exec.Cmd, logFile string) (*Process, error) {
	return spawn(cmd, logFile, d, false)
}

// attach puts the calling thread and its children on the disk, until done is closed.
func (d *Disk) attach(done <-chan struct{}) error {
	if d == nil {
		return nil
	}
	return d.interceptSyncs(done)
}
