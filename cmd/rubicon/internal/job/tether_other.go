//go:build unix && !linux

package job

import "os/exec"

// tether does nothing here: only Linux can end a process group on behalf of a process that was killed.
type tether struct{}

func (tether) start(cmd *exec.Cmd) error { return cmd.Start() }

func (tether) cut() {}
