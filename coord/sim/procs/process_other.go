//go:build !linux

package procs

import "os/exec"

func tieToParent(*exec.Cmd) {}

func pause(*Process) { panic("procs: pausing a process needs Linux") }

func resume(*Process) {}
