//go:build !linux

package procs

import (
	"errors"
	"os/exec"
)

var errNeedsLinux = errors.New("slow disks and piped logs need Linux")

func tieToParent(*exec.Cmd) {}

func pause(*Process) { panic("procs: pausing a process needs Linux") }

func resume(*Process) {}

func (*Disk) interceptSyncs(<-chan struct{}) error { return errNeedsLinux }

func makePipe(string) error { return errNeedsLinux }

func fillPipe(string) error { return errNeedsLinux }
