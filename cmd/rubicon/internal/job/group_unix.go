//go:build unix

package job

import (
	"errors"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
	"time"
)

// jobControl are the signals that are caught only once a command starts. During the wait for a lock, Ctrl-Z works as usual.
var jobControl = []os.Signal{syscall.SIGTSTP, syscall.SIGTTIN, syscall.SIGTTOU, syscall.SIGCONT}

// Catch starts catching the signals that end a process, or that are meant for the command.
func Catch() chan os.Signal {
	signals := make(chan os.Signal, 16)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGWINCH)
	// Under nohup the command must inherit the ignored HUP, which catching would undo.
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	return signals
}

// group is a running command, which leads a process group of its own.
type group struct {
	id       int
	terminal *terminal
	tether   tether
	// interactive is true if the command should have the terminal whenever this process is in the foreground.
	interactive bool

	ended   chan Result
	stopped chan syscall.Signal
}

func start(cmd *exec.Cmd, signals chan os.Signal) (*group, error) {
	g := &group{terminal: openTerminal(signals), ended: make(chan Result, 1), stopped: make(chan syscall.Signal, 1)}
	g.interactive = g.terminal.usedAlone()
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	foreground := g.interactive && g.terminal.heldBy(syscall.Getpgrp())
	if foreground {
		cmd.SysProcAttr.Foreground, cmd.SysProcAttr.Ctty = true, g.terminal.fd
	}
	signal.Notify(signals, jobControl...)

	started := make(chan error)
	go func() {
		// The parent-death signal follows the thread that started the command.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := g.tether.start(cmd)
		if err == nil {
			g.id = cmd.Process.Pid
		}
		started <- err
		if err == nil {
			g.reap()
			_ = cmd.Process.Release()
		}
	}()
	if err := <-started; err != nil {
		if foreground {
			g.terminal.giveTo(syscall.Getpgrp())
		}
		g.terminal.close()
		return nil, err
	}
	return g, nil
}

// reap reports the command's stops, which os/exec would hide, and its end.
func (g *group) reap() {
	for {
		var status syscall.WaitStatus
		_, err := syscall.Wait4(g.id, &status, syscall.WUNTRACED, nil)
		switch {
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			g.ended <- Result{Code: 1}
			return
		case status.Exited() || status.Signaled():
			g.ended <- g.result(status)
			return
		default:
			select {
			case g.stopped <- status.StopSignal():
			default:
			}
		}
	}
}

func (g *group) result(status syscall.WaitStatus) Result {
	if status.Exited() {
		return Result{Code: status.ExitStatus()}
	}
	typed := g.terminal.heldBy(g.id) && (status.Signal() == syscall.SIGINT || status.Signal() == syscall.SIGQUIT)
	return Result{Code: SignalCode(status.Signal()), Signal: status.Signal(), Typed: typed}
}

// onSignal handles a signal that this process received.
func (g *group) onSignal(received os.Signal) {
	switch number := received.(syscall.Signal); number {
	case syscall.SIGCONT:
		signal.Notify(g.terminal.signals, syscall.SIGTTOU) // stopForTerminal may have let it go
		g.resume()
	case syscall.SIGTTIN, syscall.SIGTTOU:
		if g.terminal.heldBy(g.id) {
			// A neighbour in the pipeline, such as a pager, needs the terminal back.
			g.interactive = false
			g.terminal.giveTo(syscall.Getpgrp())
			signalSelf(syscall.SIGCONT, true)
		} else if !g.terminal.heldBy(syscall.Getpgrp()) {
			g.signal(syscall.SIGTSTP)
		}
	default:
		g.signal(number)
		if Ends(number) {
			g.signal(syscall.SIGCONT) // a stopped process acts on a signal only once it runs
		}
	}
}

// onStop mirrors a stop of the command, so that the shell sees one job.
func (g *group) onStop(cause syscall.Signal) {
	wantsTerminal := cause == syscall.SIGTTIN || cause == syscall.SIGTTOU
	hasTerminal := g.terminal.heldBy(g.id)
	g.interactive = g.interactive || wantsTerminal
	switch {
	case !g.terminal.exists(), cause == syscall.SIGSTOP && !hasTerminal:
		// Not the terminal's doing: the lock is kept until whoever stopped the command continues it.
	case wantsTerminal && (hasTerminal || g.terminal.heldBy(syscall.Getpgrp())):
		g.resume()
	case wantsTerminal && underShell():
		g.suspend()
		stopForTerminal()
	case underShell():
		g.suspend()
		signalSelf(syscall.SIGSTOP, hasTerminal) // the rest of the script or pipeline has not seen the key
	case !wantsTerminal:
		g.resume() // nobody could type fg
	}
}

// suspend prepares for a stop of this process. Renewals stop with it, so members that ignore Ctrl-Z must not run on.
func (g *group) suspend() {
	g.signal(syscall.SIGSTOP)
	g.takeTerminal()
}

func (g *group) resume() {
	if g.interactive && g.terminal.heldBy(syscall.Getpgrp()) {
		g.terminal.giveTo(g.id)
	}
	g.signal(syscall.SIGCONT)
}

func (g *group) takeTerminal() {
	if g.terminal.heldBy(g.id) {
		g.terminal.giveTo(syscall.Getpgrp())
	}
}

func (g *group) signal(number syscall.Signal) { _ = syscall.Kill(-g.id, number) }

func (g *group) terminate() {
	g.signal(syscall.SIGTERM)
	g.resume()
}

func (g *group) kill() {
	g.signal(syscall.SIGKILL)
	if len(g.ended) == 0 {
		_ = syscall.Kill(g.id, syscall.SIGKILL) // in case the command has left its group
	}
}

func (g *group) alive() bool { return len(g.ended) == 0 || syscall.Kill(-g.id, 0) == nil }

func (g *group) close() {
	g.tether.cut()
	g.takeTerminal()
	g.terminal.close()
}

// PassOnInterrupt is called after an INT, once all is cleaned up. In the foreground of a terminal, where that means
// Ctrl-C, it ends this process by INT; elsewhere it returns. A shell shows 130 either way, but leaves a script or a
// loop only if it sees the signal itself. If the key reached only the command, the neighbours have yet to be told.
func PassOnInterrupt(toNeighbours bool) {
	terminal := openTerminal(nil)
	defer terminal.close()
	if leadsSession() || !terminal.heldBy(syscall.Getpgrp()) {
		return
	}
	signal.Reset(syscall.SIGINT)
	signalSelf(syscall.SIGINT, toNeighbours)
	time.Sleep(recheck) // another thread may be the one that takes the signal
}

func signalSelf(number syscall.Signal, withNeighbours bool) {
	if withNeighbours {
		_ = syscall.Kill(0, number)
	} else {
		_ = syscall.Kill(os.Getpid(), number)
	}
}
