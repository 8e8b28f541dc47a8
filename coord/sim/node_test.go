package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/replica"
	"rubicon/coord/internal/service"
	"rubicon/membership"
	"rubicon/watch"
)

// node is a machine: what outlasts a crash.
type node struct {
	membership.Member
	w        *world
	rate     float64       // of its clocks, against true time
	skew     time.Duration // of its wall clock
	maxRules uint32        // of the release that its next start runs
	disk     disk
	stored   stored
	process  *process // nil while it is down
	retired  bool     // it was removed, and is not started again

	// Faults that last while their count is above zero.
	mute, doubts map[*node]int // it cannot send to, or wrongly suspects, that node
	pauses       int
	thin         map[*node]*thinLink

	// doomed says that the script has spoilt the node, which is expected to stop. failure is why it did.
	doomed  bool
	failure error
}

func (w *world) newNode() *node {
	name := fmt.Sprintf("n%d", len(w.nodes)+1)
	n := &node{
		Member: membership.Member{ID: membership.NodeID("id-" + name), Name: name},
		w:      w, rate: w.clockRate(), maxRules: 1, mute: map[*node]int{}, doubts: map[*node]int{},
	}
	if w.upgraded {
		n.maxRules = keyops.Rules
	}
	w.nodes = append(w.nodes, n)
	return n
}

func (w *world) clockRate() float64 {
	if !w.drift {
		return 1
	}
	return 1 + pick(w, -maxDrift, 0, maxDrift)
}

func (w *world) node(id membership.NodeID) *node {
	return w.nodes[slices.IndexFunc(w.nodes, func(n *node) bool { return n.ID == id })]
}

func (n *node) running() bool { return n.process != nil && n.process.running }

func allServe(nodes []*node) bool {
	return !slices.ContainsFunc(nodes, func(n *node) bool { return !n.running() || n.process.replica.Problem() != nil })
}

// process is one life of a node. It drives the replica as the real node's loop does.
type process struct {
	*node
	replica   *replica.Replica
	app       *tap
	startedAt time.Duration
	running   bool // it has a state, and takes events

	inbox    []func()
	turnDue  bool
	alarmAt  time.Duration // in true time
	restless int           // turns in a row that asked for the next one at once

	trusted      map[*node]bool // the failure detector's opinion
	peersChanged bool

	checkpointsEndAt time.Duration
}

func (p *process) alive() bool { return p.process == p }

// later plans something that a crash prevents.
func (p *process) later(delay time.Duration, do func()) {
	p.w.after(delay, func() {
		if p.alive() {
			do()
		}
	})
}

func (n *node) start() {
	if n.process != nil {
		return
	}
	w := n.w
	w.tell("%s starts", n.Name)
	p := &process{node: n, startedAt: w.now, alarmAt: math.MaxInt64, trusted: map[*node]bool{}}
	n.process, n.failure = p, nil
	config := replica.DefaultConfig(n.ID, n.Name, n.maxRules)
	config.Window, config.LogBudget, config.PageBudget = w.window, w.logBudget, w.pageBudget
	config.JournalBudget, config.DigestInterval = int64(w.journalBudget), w.digestInterval
	serviceConfig := service.Config{History: watch.Limits{History: w.history, Backlog: w.history}}
	binary.BigEndian.PutUint64(serviceConfig.Seed[:], w.random.Uint64())
	p.replica = replica.New(config, func(host replica.Host) replica.App {
		p.app = newTap(p, host, serviceConfig)
		return p.app
	})
	p.readClock()
	switch {
	case n.disk.checkpoint != nil:
		p.begin(p.restore())
	case w.founding.Position(n.ID) >= 0 && w.backup != nil:
		p.begin(p.refound())
	case w.founding.Position(n.ID) >= 0:
		p.begin(p.replica.Found(w.founding))
	default:
		p.join()
	}
}

func (p *process) refound() error {
	backup, err := p.replica.Load(bytes.NewReader(p.w.backup))
	if err != nil {
		return err
	}
	p.replica.Refound(p.w.founding, backup)
	return p.replica.Err()
}

func (p *process) join() {
	p.fetchSnapshot(pick(p.w, p.w.nodes...), func(snapshot *replica.Loaded) {
		if snapshot == nil {
			p.later(50*ms, p.join)
			return
		}
		p.readClock()
		p.replica.Join(snapshot)
		p.begin(p.replica.Err())
	})
}

func (p *process) begin(err error) {
	if err != nil {
		p.fail(err)
		return
	}
	p.running = true
	p.w.linksChanged()
	p.wake()
}

func (p *process) fail(err error) {
	if errors.Is(err, replica.ErrOutdated) && !p.doomed {
		// It had no vote, and was away when the rules were raised. Its operator does as the error says.
		p.maxRules++
		p.w.after(100*ms, p.start)
	} else if !p.doomed {
		p.w.failf("%s stopped: %v", p.Name, err)
	}
	p.crash()
	p.failure = err
}

// crash ends the node's process. What had not reached the disk is lost.
func (n *node) crash() {
	if n.running() {
		n.w.tell("%s is down", n.Name)
		n.w.paths.addProtocol(n.process.replica.Stats())
	}
	n.process = nil
	n.w.linksChanged()
}

// shutDown stops the node as SIGTERM does, and then calls then.
func (n *node) shutDown(then func()) {
	if p := n.process; n.running() {
		p.post(p.replica.Stop)
	}
	p, giveUpAt := n.process, n.w.now+time.Second
	var look func()
	look = func() {
		if n.process == p && n.running() && n.w.now < giveUpAt && !p.replica.Settled() {
			n.w.after(5*ms, look)
			return
		}
		n.crash()
		then()
	}
	n.w.after(5*ms, look)
}

var firstWall = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func (p *process) readClock() {
	p.replica.SetTime(time.Duration(float64(p.w.now-p.startedAt)*p.rate), firstWall.Add(p.w.now+p.skew))
}

// post queues an event for the next turn.
func (p *process) post(event func()) {
	if p.running {
		p.inbox = append(p.inbox, event)
		p.wake()
	}
}

func (p *process) wake() {
	if !p.turnDue && p.running {
		p.turnDue = true
		p.w.after(p.w.between(10*time.Microsecond, 200*time.Microsecond), p.turn)
	}
}

func (p *process) turn() {
	if p.turnDue = false; !p.alive() || p.pauses > 0 {
		return
	}
	p.readClock()
	if p.peersChanged {
		p.readPeers()
	}
	events, roster := p.inbox, p.replica.Roster()
	p.inbox = nil
	for _, event := range events {
		event()
	}
	effects := p.replica.Turn()
	if err := p.replica.Err(); err != nil {
		p.fail(err)
		return
	}
	p.w.rosters.note(p.w, p.replica.Roster())
	p.w.noteRules(p.replica.View().Rules, roster.Epoch)
	p.act(effects)
	p.setAlarm(effects.WakeAt)
}

func (p *process) act(effects *replica.Effects) {
	for _, out := range effects.Frames {
		p.checkOnDisk(out.Frame)
		p.send(p.w.node(out.To), out.Frame)
	}
	if effects.Write != nil {
		p.write(effects.Write)
	}
	if memory := effects.Memory; memory != nil {
		p.later(p.diskDelay(), func() { p.disk.memory = memory })
	}
	if job := effects.Digest; job != nil {
		p.later(p.w.between(0, 20*ms), func() {
			job.Run()
			p.w.paths["digest"]++
			p.post(func() { p.replica.Digested(job) })
		})
	}
	if effects.FetchFrom != "" {
		p.fetchSnapshot(p.w.node(effects.FetchFrom), func(snapshot *replica.Loaded) { p.post(func() { p.install(snapshot) }) })
	}
}

func (p *process) install(snapshot *replica.Loaded) {
	if snapshot == nil {
		p.replica.FetchFailed()
		return
	}
	before, installs := p.replica.Roster(), p.app.installs
	p.replica.Install(snapshot)
	path := "snapshot for a voter"
	switch {
	case p.app.installs == installs:
		path = "snapshot refused"
	case p.replica.Roster().Epoch > before.Epoch:
		path = "snapshot of a later epoch"
	case before.Position(p.ID) < 0:
		path = "snapshot for a follower"
	}
	p.w.tell("%s: %s", p.Name, path)
	p.w.paths[path]++
}

func (p *process) setAlarm(wakeAt time.Duration) {
	const spinning = 1000
	if p.restless++; wakeAt > p.replica.Now() {
		p.restless = 0
	} else if p.restless > spinning {
		p.w.failf("the loop of %s spins", p.Name)
	}
	if at := p.startedAt + time.Duration(float64(wakeAt)/p.rate); at < p.alarmAt {
		p.alarmAt = at
		p.w.after(at-p.w.now, func() {
			if p.alarmAt == at {
				p.alarmAt = math.MaxInt64
				p.wake()
			}
		})
	}
}

// state is the node's locks, leases and keys, encoded.
func (p *process) state() []byte {
	var b bytes.Buffer
	if _, err := p.app.Freeze().WriteTo(&b); err != nil {
		p.w.failf("%s cannot encode its state: %v", p.Name, err)
	}
	return b.Bytes()
}
