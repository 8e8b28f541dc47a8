package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/creack/pty"
)

const (
	prompt = "ready> "
	ctrlC  = "\x03"
	ctrlZ  = "\x1a"
)

// screen is a program on a terminal of its own.
type screen struct {
	*process
	keys   *os.File
	output transcript
	seen   int
}

func (u *user) onTerminal(cmd *exec.Cmd) *screen {
	u.t.Helper()
	keys, terminal, err := pty.Open()
	if err != nil {
		u.t.Fatal(err)
	}
	defer terminal.Close()
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr.Setctty = terminal, terminal, terminal, true
	s := &screen{process: u.spawn(cmd), keys: keys}
	go func() { _, _ = io.Copy(&s.output, keys) }()
	u.t.Cleanup(func() {
		if u.t.Failed() {
			u.t.Logf("the screen:\n%s", &s.output)
		}
		_ = keys.Close()
	})
	return s
}

// login starts an interactive shell, with job control.
func (u *user) login() *screen {
	u.t.Helper()
	s := u.onTerminal(u.with("PS1="+prompt, "TERM=dumb", "HISTFILE=", "INPUTRC=/dev/null").command("bash", "--norc", "-i"))
	s.expect(prompt)
	return s
}

func (s *screen) press(keys string) {
	s.t.Helper()
	if _, err := s.keys.WriteString(keys); err != nil {
		s.t.Fatal(err)
	}
}

// expect waits for a text to appear after the one that was last expected.
func (s *screen) expect(text string) {
	s.t.Helper()
	await(s.t, fmt.Sprintf("%q on the screen", text), func() bool {
		i := strings.Index(s.output.String()[s.seen:], text)
		if i >= 0 {
			s.seen += i + len(text)
		}
		return i >= 0
	})
}

// expectCode waits for the prompt, and asks the shell for the last exit code.
func (s *screen) expectCode(code int) {
	s.t.Helper()
	s.expect(prompt)
	s.press("echo code=$?.\n")
	s.expect(fmt.Sprintf("code=%d.", code))
	s.expect(prompt)
}

// asker is a job that uses the terminal as a password prompt does.
const asker = `#!/bin/sh
echo $$ > begun
stty -echo < /dev/tty
echo "Name?" > /dev/tty
read name < /dev/tty
stty echo < /dev/tty
echo "hello $name"
`

func TestAnInteractiveJobHasTheTerminal(t *testing.T) {
	u := sharedUser(t)
	u.write("ask", asker, 0o755)
	u.write("script", "#!/bin/sh\nrubicon run $LOCK -- ./ask\n./ask", 0o755)
	s := u.login()
	for line, questions := range map[string]int{
		"rubicon run $LOCK -- ./ask":                             1,
		"echo | rubicon run $LOCK -- ./ask | cat":                1,
		"rubicon run $LOCK -- rubicon run $LOCK/in -- ./ask":     1,
		"rubicon run $LOCK -- rubicon run $LOCK/in -- ./ask|cat": 1,
		"./script": 2,
	} {
		s.press(line + "\n")
		for range questions {
			s.expect("Name?")
			s.press("Ada\n")
			s.expect("hello Ada")
		}
		s.expectCode(0)
	}
	u.wantClaims(0, 0)
}

func TestAPagerAfterRunKeepsTheTerminal(t *testing.T) {
	u := sharedUser(t)
	u.write("ask", asker, 0o755)
	s := u.login()
	s.press("rubicon run $LOCK -- sh -c 'echo; until [ -e stop ]; do sleep 0.05; done' | { read; ./ask; touch stop; }\n")
	s.expect("Name?")
	s.press("Ada\n")
	s.expect("hello Ada")
	s.expectCode(0)
}

func TestCtrlCEndsTheJobAndTheLoopAroundIt(t *testing.T) {
	u := sharedUser(t)
	u.write("job", "#!/bin/sh\necho working; exec sleep 600", 0o755)
	u.write("loop", "#!/bin/bash\nwhile :; do rubicon run $LOCK -- ./job; done", 0o755)
	s := u.login()
	for _, line := range []string{
		"rubicon run $LOCK --hold-for 1h -- ./job", "./loop", "./loop < /dev/null", "while :; do rubicon run $LOCK -- ./job; done",
	} {
		s.press(line + "\n")
		s.expect("working")
		s.press(ctrlC)
		s.expectCode(130)
		u.wantClaims(0, 0)
	}
}

func TestCtrlCReachesTheJobOnce(t *testing.T) {
	u := sharedUser(t)
	s := u.onTerminal(u.command(u.binary, "run", u.lock, "--", "sh", "-c", `trap 'echo INT >> log' INT; `+untilTold+`; exit 5`))
	u.awaitLine("begun")
	s.press(ctrlC)
	u.awaitLine("log")
	u.wantClaims(1, 0)
	u.write("stop", "", 0o644)
	if s.wait().want(5); u.read("log") != "INT\n" {
		t.Errorf("the job saw %q", u.read("log"))
	}
}

func TestWithoutAShellCtrlZIsHarmlessAndCtrlCGives130(t *testing.T) {
	u := sharedUser(t)
	s := u.onTerminal(u.command(u.binary, "run", u.lock, "--", "sh", "-c", "echo working; read a; echo got $a; exec sleep 600"))
	s.expect("working")
	s.press(ctrlZ)
	s.expect("^Z")
	s.press("this\n")
	s.expect("got this")
	s.press(ctrlC)
	s.wait().want(130)
}

func TestCtrlZSuspendsAndFgResumes(t *testing.T) {
	u := sharedUser(t)
	u.write("job", "#!/bin/sh\necho $$ > begun; echo working; read word; echo got $word", 0o755)
	s := u.login()
	for _, line := range []string{"rubicon run $LOCK --ttl 5m -- ./job", "rubicon run $LOCK --ttl 5m -- ./job | cat"} {
		s.press(line + "\n")
		s.expect("working")
		s.press(ctrlZ)
		s.expect("Stopped")
		s.expect(prompt)
		u.wantClaims(1, 0)
		s.press("fg\n")
		job := number(t, u.read("begun"))
		await(t, "the job to run again", func() bool { return processState(job) != 'T' })
		s.press("this\n")
		s.expect("got this")
		s.expectCode(0)
	}
}

func TestABackgroundJobThatReadsWaitsForFg(t *testing.T) {
	u := sharedUser(t)
	u.write("ask", asker, 0o755)
	s := u.login()
	s.press("set -b; rubicon run $LOCK --ttl 5m -- ./ask &\n")
	s.expect("Stopped")
	s.press("fg\n")
	s.expect("Name?")
	s.press("Ada\n")
	s.expect("hello Ada")
	s.expectCode(0)
}

func TestAJobSuspendedPastItsLockNeverWakes(t *testing.T) {
	u := sharedUser(t)
	u.write("job", "#!/bin/bash\n(trap '' TSTP TERM; echo working; while :; do echo A >> log; sleep 0.01; done) & wait", 0o755)
	s := u.login()
	s.press("rubicon run $LOCK --ttl 3s -- ./job\n")
	s.expect("working")
	u.awaitLine("log")
	s.press(ctrlZ)
	s.expect("Stopped")
	s.expect(prompt)
	u.ok("run", u.lock, "--", "sh", "-c", "echo B >> log")
	s.press("fg\n")
	s.expectCode(exitNotHeld)
	if log := u.read("log"); !strings.HasSuffix(log, "A\nB\n") {
		t.Errorf("the log ends %q", log[max(0, len(log)-100):])
	}
}

func TestAWaitOnATerminalShowsTheHolderAndThePlace(t *testing.T) {
	u := sharedUser(t)
	u.ok("acquire", u.lock, "--ttl", "5m", "--owner", "ops\u202e")
	u.write("loop", "#!/bin/bash\nwhile :; do rubicon run $LOCK -- true; done", 0o755)
	s := u.login()
	s.press("./loop\n")
	s.expect(`held by "ops\u202e" for `)
	s.expect("number 1 in the queue")
	s.press(ctrlC)
	s.expectCode(130)
	u.wantClaims(1, 0)
}

func TestTabCompletesCommandsAndFlags(t *testing.T) {
	t.Parallel()
	s := newUser(t).login()
	s.press("source <(rubicon completion bash)\n")
	s.expectCode(0)
	s.press("rubicon --endpoints=a:1 snap\trest\t--gr\t")
	s.expect("snapshot restore --grace ")
}
