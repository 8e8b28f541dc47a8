package main

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/sim/procs"
)

// patience is how long a test waits for anything.
const patience = time.Minute

var (
	// shared serves the tests that harm no node. Each uses lock names of its own.
	shared      *procs.Cluster
	startShared = sync.OnceValue(func() (err error) {
		shared, err = procs.Start(context.Background(), procs.Options{})
		return err
	})
)

func TestMain(m *testing.M) {
	// Under nohup, or in a script's background, children would inherit that these are ignored. A handler is not inherited.
	for _, inherited := range []os.Signal{syscall.SIGHUP, syscall.SIGINT} {
		if signal.Ignored(inherited) {
			signal.Notify(make(chan os.Signal, 1), inherited)
		}
	}
	// These tests mostly wait, so more of them can run at once than there are cores. A -parallel flag still wins.
	_ = flag.Set("test.parallel", "6")
	m.Run()
	if shared != nil {
		shared.Close()
	}
}

// user is someone at a shell in an empty directory, with rubicon on the PATH and pointed at a cluster.
type user struct {
	t      *testing.T
	binary string
	dir    string
	env    []string
	// lock is a name that no other test uses. Scripts find it in $LOCK.
	lock string
}

func newUser(t *testing.T, endpoints ...string) *user {
	t.Helper()
	binary, err := procs.Binary()
	if err != nil {
		t.Fatal(err)
	}
	u := &user{t: t, binary: binary, dir: t.TempDir(), lock: fmt.Sprintf("%s-%d", t.Name(), time.Now().UnixNano())}
	u.env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "RUBICON_") })
	u.env = append(u.env, "PATH="+filepath.Dir(binary)+":"+os.Getenv("PATH"), "TMPDIR="+u.dir, "LOCK="+u.lock)
	return u.via(endpoints...)
}

// sharedUser makes the test parallel, and returns a user of the shared cluster.
func sharedUser(t *testing.T) *user {
	t.Helper()
	t.Parallel()
	if err := startShared(); err != nil {
		t.Fatal(err)
	}
	return newUser(t, shared.Endpoints()...)
}

// ownCluster makes the test parallel, and returns a cluster that it may harm, with a user.
func ownCluster(t *testing.T, nodes int) (*procs.Cluster, *user) {
	t.Helper()
	t.Parallel()
	cluster := procs.StartTest(t, procs.Options{Nodes: nodes})
	return cluster, newUser(t, cluster.Endpoints()...)
}

// via returns the same user with other endpoints. With none they are malformed, so that the default is never tried.
func (u *user) via(endpoints ...string) *user {
	if len(endpoints) == 0 {
		endpoints = []string{"none://"}
	}
	return u.with("RUBICON_ENDPOINTS=" + strings.Join(endpoints, ","))
}

func (u *user) with(variables ...string) *user {
	other := *u
	other.env = slices.Concat(u.env, variables)
	return &other
}

func (u *user) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = u.dir, u.env
	// In a session of its own, a command cannot touch the terminal of whoever runs the tests.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd
}

// start runs rubicon in the background.
func (u *user) start(args ...string) *process { return u.spawn(u.command(u.binary, args...)) }

// run runs rubicon to its end.
func (u *user) run(args ...string) outcome { return u.start(args...).wait() }

// ok runs rubicon, requires success, and returns its trimmed output.
func (u *user) ok(args ...string) string {
	u.t.Helper()
	return strings.TrimSpace(u.run(args...).want(0).stdout)
}

// shell runs a script that ends at its first failing command.
func (u *user) shell(script string) outcome {
	return u.spawn(u.command("bash", "-e", "-c", script)).wait()
}

// build is shell for a script that compiles all of the product, which no cache shortens and other tests slow down.
func (u *user) build(script string) outcome {
	return u.spawn(u.command("bash", "-e", "-c", script)).waitUpTo(5 * patience)
}

// ask runs rubicon with --json and decodes its output.
func ask[T any](u *user, args ...string) T {
	u.t.Helper()
	return decode[T](u.t, u.ok(append([]string{"--json"}, args...)...))
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}

func (u *user) claims() (holders, waiters int) {
	u.t.Helper()
	lock := ask[api.Lock](u, "show", u.lock)
	return len(lock.Holders), len(lock.Waiters)
}

func (u *user) wantClaims(holders, waiters int) {
	u.t.Helper()
	if h, w := u.claims(); h != holders || w != waiters {
		u.t.Fatalf("the lock has %d holders and %d waiters, want %d and %d", h, w, holders, waiters)
	}
}

func (u *user) awaitClaims(holders, waiters int) {
	u.t.Helper()
	await(u.t, fmt.Sprintf("%d holders and %d waiters", holders, waiters), func() bool {
		h, w := u.claims()
		return h == holders && w == waiters
	})
}

func (u *user) write(name, text string, mode os.FileMode) {
	u.t.Helper()
	// A child forked by another test could inherit the open file, and make running it fail as "text file busy".
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	if err := os.WriteFile(filepath.Join(u.dir, name), []byte(text), mode); err != nil {
		u.t.Fatal(err)
	}
}

// read returns a file's text, or nothing if there is no such file.
func (u *user) read(name string) string {
	text, _ := os.ReadFile(filepath.Join(u.dir, name))
	return string(text)
}

// awaitLine waits until a file has a whole line, and returns its trimmed text.
func (u *user) awaitLine(name string) string {
	u.t.Helper()
	await(u.t, "a line in "+name, func() bool { return strings.Contains(u.read(name), "\n") })
	return strings.TrimSpace(u.read(name))
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	// A look may cost a process, so the longer it takes, the less often it looks.
	for begun := time.Now(); !holds(); time.Sleep(min(20*time.Millisecond+time.Since(begun)/4, 250*time.Millisecond)) {
		if time.Since(begun) > patience {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func number(t *testing.T, text string) int {
	t.Helper()
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil {
		t.Fatal(err)
	}
	return n
}

// processState is the letter that ps shows, with Z also for a process that is gone.
func processState(pid int) byte {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return 'Z'
	}
	return stat[bytes.LastIndexByte(stat, ')')+2]
}

func awaitDeath(t *testing.T, pid int) {
	t.Helper()
	await(t, fmt.Sprintf("the end of process %d", pid), func() bool { return processState(pid) == 'Z' })
}

// transcript is output that can be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *transcript) Write(data []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(data)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr transcript
	ended          chan struct{}
}

func (u *user) spawn(cmd *exec.Cmd) *process {
	u.t.Helper()
	p := &process{t: u.t, cmd: cmd, ended: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	}
	if err := cmd.Start(); err != nil {
		u.t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait()
		close(p.ended)
	}()
	u.t.Cleanup(func() {
		if p.running() {
			if u.t.Failed() {
				u.t.Logf("%q was still running, and had printed:\n%s%s", cmd.Args, &p.stdout, &p.stderr)
			}
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
			awaitDeath(u.t, cmd.Process.Pid) // or it could write into its directory while that is removed
		}
	})
	return p
}

func (p *process) running() bool {
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

func (p *process) signal(signal syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Fatalf("%v; it had printed:\n%s%s", err, &p.stdout, &p.stderr)
	}
}

func (p *process) awaitOutput(text string) {
	p.t.Helper()
	await(p.t, fmt.Sprintf("%q from %q", text, p.cmd.Args), func() bool {
		ended := !p.running()
		found := strings.Contains(p.stdout.String()+p.stderr.String(), text)
		if ended && !found {
			p.t.Fatalf("%q ended without %q:\n%s%s", p.cmd.Args, text, &p.stdout, &p.stderr)
		}
		return found
	})
}

func (p *process) wait() outcome {
	p.t.Helper()
	return p.waitUpTo(patience)
}

func (p *process) waitUpTo(limit time.Duration) outcome {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(limit):
		p.t.Fatalf("%q does not end", p.cmd.Args)
	}
	return outcome{p.t, p.cmd.Args, p.cmd.ProcessState.ExitCode(), p.stdout.String(), p.stderr.String()}
}

type outcome struct {
	t              *testing.T
	args           []string
	code           int
	stdout, stderr string
}

// want requires an exit code, and that stderr holds each of the phrases.
func (o outcome) want(code int, phrases ...string) outcome {
	o.t.Helper()
	missing := slices.ContainsFunc(phrases, func(phrase string) bool { return !strings.Contains(o.stderr, phrase) })
	if o.code != code || missing {
		o.t.Fatalf("%q: exit code %d, want %d and %q\nstdout: %s\nstderr: %s", o.args[1:], o.code, code, phrases, o.stdout, o.stderr)
	}
	return o
}

// prints requires success with exactly this output.
func (o outcome) prints(stdout string) {
	o.t.Helper()
	if o.want(0); o.stdout != stdout {
		o.t.Fatalf("%q printed %q, want %q", o.args[1:], o.stdout, stdout)
	}
}

func wantAll(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q is missing from:\n%s", phrase, text)
		}
	}
}
