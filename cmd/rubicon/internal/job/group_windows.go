package job

import (
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Catch starts catching the signals that end a process.
func Catch() chan os.Signal {
	signals := make(chan os.Signal, 16)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	return signals
}

// group is a running command in a job object, which holds its descendants too and dies with this process.
type group struct {
	object  windows.Handle
	ended   chan Result
	stopped chan syscall.Signal // nil: Windows has no job control
}

func start(cmd *exec.Cmd, _ chan os.Signal) (*group, error) {
	object, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return nil, err
	}
	g := &group{object: object, ended: make(chan Result, 1)}
	if err := g.launch(cmd); err != nil {
		g.close()
		return nil, err
	}
	go func() {
		_ = cmd.Wait() // the exit code says it all
		g.ended <- Result{Code: cmd.ProcessState.ExitCode()}
	}()
	return g, nil
}

func (g *group) launch(cmd *exec.Cmd) error {
	if err := g.setLimits(windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE); err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	process, err := windows.OpenProcess(windows.PROCESS_SET_QUOTA|windows.PROCESS_TERMINATE, false, uint32(cmd.Process.Pid))
	if err == nil {
		err = windows.AssignProcessToJobObject(g.object, process)
		_ = windows.CloseHandle(process)
	}
	// A command that cannot be killed any more has ended already, and needs no job object.
	if err != nil && cmd.Process.Kill() == nil {
		_ = cmd.Wait()
		return err
	}
	return nil
}

func (g *group) setLimits(flags uint32) error {
	var limits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	limits.BasicLimitInformation.LimitFlags = flags
	_, err := windows.SetInformationJobObject(g.object, windows.JobObjectExtendedLimitInformation,
		uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits)))
	return err
}

// onSignal has nothing to pass on: the console sends Ctrl-C to the command itself.
func (g *group) onSignal(os.Signal) {}

func (g *group) onStop(syscall.Signal) {}

// terminate kills, since Windows has no TERM.
func (g *group) terminate() { g.kill() }

func (g *group) kill() { _ = windows.TerminateJobObject(g.object, 1) }

func (g *group) alive() bool { return len(g.ended) == 0 }

func (g *group) close() {
	_ = g.setLimits(0)
	_ = windows.CloseHandle(g.object)
}

// PassOnInterrupt does nothing: every process on the console has seen Ctrl-C.
func PassOnInterrupt(bool) {}
