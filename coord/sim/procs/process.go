package procs

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"
)

// stopLimit is how long a process has to end by itself after SIGTERM.
const stopLimit = 30 * time.Second

// Process is a child that does not outlive this process.
type Process struct {
	cmd  *exec.Cmd
	done chan struct{}
	err  error
	pipe *logPipe
}

// Spawn starts cmd, and appends what it prints to logFile.
func Spawn(cmd *exec.Cmd, logFile string) (*Process, error) { return spawn(cmd, logFile, nil, false) }

func spawn(cmd *exec.Cmd, logFile string, disk *Disk, piped bool) (*Process, error) {
	log, err := os.OpenFile(logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, done: make(chan struct{})}
	if piped {
		if p.pipe, log, err = newLogPipe(log); err != nil {
			return nil, err
		}
	}
	cmd.Stdout, cmd.Stderr = log, log
	tieToParent(cmd)
	started := make(chan error)
	go func() {
		// The kernel kills the child when the thread that started it ends, so that thread must stay. It is never
		// unlocked, so that no other goroutine inherits a disk's filter.
		runtime.LockOSThread()
		defer close(p.done)
		err := disk.attach(p.done)
		if err == nil {
			err = cmd.Start()
		}
		_ = log.Close()
		started <- err
		if err == nil {
			p.err = cmd.Wait()
		}
		if piped {
			p.pipe.finish()
		}
	}()
	if err := <-started; err != nil {
		<-p.done
		return nil, err
	}
	return p, nil
}

// PID is the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Done is closed when the process has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Running reports whether the process has not ended. A paused process is running.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// Wait waits for the end of the process and returns nil if its exit code was 0.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// Kill sends SIGKILL and waits for the end.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // fails only if it has ended
	<-p.done
}

// Stop sends SIGTERM and waits for the end. It returns an error unless the process ends in time, with code 0.
func (p *Process) Stop() error {
	_ = p.cmd.Process.Signal(syscall.SIGTERM)
	p.Resume()
	select {
	case <-p.done:
		return p.err
	case <-time.After(stopLimit):
		p.Kill()
		return fmt.Errorf("process %d was still there %s after SIGTERM", p.PID(), stopLimit)
	}
}

// Pause freezes the process, and returns once it is frozen.
func (p *Process) Pause() { pause(p) }

// Resume undoes Pause.
func (p *Process) Resume() { resume(p) }
