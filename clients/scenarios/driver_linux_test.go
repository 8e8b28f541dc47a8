package scenarios

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"rubicon/coord/sim/procs"
)

type config struct {
	Endpoints []string `json:"endpoints"`
	Secret    string   `json:"secret,omitzero"`
	CAFile    string   `json:"ca_file,omitzero"`
	CertFile  string   `json:"cert_file,omitzero"`
	KeyFile   string   `json:"key_file,omitzero"`
}

type command struct {
	ID     int      `json:"id"`
	Op     string   `json:"op"`
	Name   string   `json:"name,omitzero"`
	Value  string   `json:"value,omitzero"`
	Hex    string   `json:"hex,omitzero"` // a value as bytes
	TTL    float64  `json:"ttl,omitzero"`
	Wait   *float64 `json:"wait,omitzero"`
	Shared bool     `json:"shared,omitzero"`
	Limit  int      `json:"limit,omitzero"`
	Absent bool     `json:"absent,omitzero"` // the condition that the key is missing
	Task   int      `json:"task,omitzero"`   // the earlier command that this one stops, checks, updates or is guarded by
	// Stoppable says that it will be stopped while it waits, for which blocking Python needs its main thread.
	Stoppable bool `json:"stoppable,omitzero"`
}

// driver is a running program with one client.
type driver struct {
	*procs.Process
	s     *scene
	input *os.File
	mu    sync.Mutex
	tasks []*task // by id; the first is the program itself
}

// task is a command under way.
type task struct {
	d       *driver
	command command
	lines   chan string
}

func (s *scene) drive(endpoints ...string) *driver { return s.driveWith(config{Endpoints: endpoints}) }

func (s *scene) driveWith(c config) *driver {
	s.Helper()
	input, commands, err := os.Pipe()
	s.check(err)
	answers, output, err := os.Pipe()
	s.check(err)
	argument, err := json.Marshal(c)
	s.check(err)
	program, err := s.client.program()
	s.check(err)
	cmd := exec.Command(program[0], append(program[1:], string(argument))...)
	cmd.Dir, cmd.Stdin, cmd.ExtraFiles = s.TempDir(), input, []*os.File{output}
	cmd.Env = append(os.Environ(), "no_proxy=*")
	log := filepath.Join(cmd.Dir, "log")
	d := &driver{s: s, input: commands}
	d.newTask(command{Op: "connect"})
	d.Process, err = procs.Spawn(cmd, log)
	s.check(err)
	input.Close()
	output.Close()
	go d.read(answers)
	s.Cleanup(func() { d.finish(log) })
	return d
}

// finish expects the program to end once it has closed its client, and to have had nothing to complain of.
func (d *driver) finish(log string) {
	d.input.Close()
	select {
	case <-d.Done():
	case <-time.After(patience):
		d.s.Error("the program goes on after its client was closed")
		d.Kill()
	}
	printed, err := os.ReadFile(log)
	d.s.check(err)
	for line := range strings.Lines(string(printed)) {
		if !strings.Contains(line, "a registration has lapsed") && !strings.Contains(line, "--trace-warnings") {
			d.s.Fatalf("the program printed:\n%s", printed)
		}
	}
}

func (d *driver) read(answers *os.File) {
	defer answers.Close()
	lines := bufio.NewScanner(answers)
	lines.Buffer(nil, 8<<20)
	for lines.Scan() {
		first, rest, _ := strings.Cut(lines.Text(), " ")
		id, _ := strconv.Atoi(first) // anything else goes to the program's own task
		d.mu.Lock()
		task := d.tasks[id]
		d.mu.Unlock()
		task.lines <- strings.TrimSpace(rest)
	}
}

func (d *driver) newTask(c command) *task {
	d.mu.Lock()
	defer d.mu.Unlock()
	c.ID = len(d.tasks)
	d.tasks = append(d.tasks, &task{d: d, command: c, lines: make(chan string, 1024)})
	return d.tasks[c.ID]
}

func (d *driver) start(c command) *task {
	d.s.Helper()
	t := d.newTask(c)
	d.s.check(json.NewEncoder(d.input).Encode(t.command))
	return t
}

// hold takes a lock.
func (d *driver) hold(name string, ttl float64) *task {
	d.s.Helper()
	return d.start(command{Op: "lock", Name: name, TTL: ttl}).says("held")
}

// next returns the task's next line, which must be these words or start with them.
func (t *task) next(want string) string {
	t.d.s.Helper()
	select {
	case line := <-t.lines:
		if !strings.HasPrefix(line+" ", want+" ") {
			t.d.s.Fatalf("%s %s said %.300q, want %.300q", t.command.Op, t.command.Name, line, want)
		}
		return strings.TrimSpace(line[len(want):])
	case <-time.After(patience):
		t.d.s.Fatalf("%s %s said nothing, want %.300q", t.command.Op, t.command.Name, want)
		return ""
	}
}

func (t *task) says(lines ...string) *task {
	t.d.s.Helper()
	for _, line := range lines {
		t.next(line)
	}
	return t
}

func (t *task) token() uint64 {
	t.d.s.Helper()
	token, err := strconv.ParseUint(t.next("held"), 10, 64)
	t.d.s.check(err)
	return token
}

// with starts a command that refers to the task.
func (t *task) with(c command) *task {
	c.Task = t.command.ID
	return t.d.start(c)
}

// stop ends a hold, a registration, a wait or a watch.
func (t *task) stop() *task {
	t.with(command{Op: "stop"})
	return t
}

// is asks a hold whether it is "held" or "lost".
func (t *task) is(state string) {
	t.d.s.Helper()
	t.with(command{Op: "check"}).says(state)
}
