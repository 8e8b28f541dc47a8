package sim

import (
	"container/heap"
	"encoding/binary"
	"flag"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"rubicon/coord/internal/service"
	"rubicon/coord/sim/internal/ondisk"
	"rubicon/membership"
)

var story = flag.Bool("story", false, "print what happens in each run")

const (
	ms = time.Millisecond
	// Clocks run at up to this much more or less than true time, and so within 1% of each other.
	maxDrift = 0.005
)

// settings are the conditions of one run.
type settings struct {
	voters  int
	latency time.Duration // of one way between nodes, at most
	// The shares of frames that are lost, doubled and held up, and of clients' requests and replies that are lost.
	loss, duplication, straggling, clientLoss float64
	drift                                     bool
	// upgraded says that nodes begin with the release that has keys. Otherwise they know only the first rules.
	upgraded bool
	// backup, if not nil, is what the cluster is restored from, at the time restoredAt.
	backup     []byte
	restoredAt time.Duration

	window                               uint64
	logBudget, pageBudget, journalBudget int
	digestInterval                       time.Duration
	history                              int64
}

// calm has a faultless network, and budgets so small that barriers and checkpoints follow each other.
func calm(voters int) settings {
	return settings{
		voters: voters, latency: 2 * ms, window: 8,
		logBudget: 8 << 10, pageBudget: 2 << 10, journalBudget: 16 << 10, digestInterval: time.Second, history: 16 << 10,
	}
}

// world is a cluster, its clients and true time.
type world struct {
	settings
	random  *rand.Rand
	now     time.Duration
	agenda  agenda
	planned uint64

	founding membership.Roster
	nodes    []*node
	clients  []*client
	closing  bool // clients, operators and faults begin nothing new
	rosters  rosters
	rules    uint32 // the highest version in force anywhere
	judge    *judge

	disks      map[uint64]ondisk.Voters // by epoch
	rolledBack bool                     // a script has put an old disk back, so the disks no longer bear out all that was decided

	onDecision func() // if not nil, follows the next decision

	paths paths
	trace uint32 // a checksum of all that was sent and stored, and when
}

// violation is the panic that ends a run in which a check has failed.
type violation string

// play founds a cluster and runs a script on it. It returns the first violation, or panic of the product.
func play(seed uint64, s settings, script func(*world)) (w *world, err error) {
	w = &world{settings: s, random: rand.New(rand.NewPCG(seed, 1)), now: s.restoredAt, rules: 1, paths: paths{}, disks: map[uint64]ondisk.Voters{}}
	w.judge = newJudge(w)
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case violation:
			err = fmt.Errorf("seed %d, at %v: %s%s", seed, w.now, cause, w.describe())
		default:
			err = fmt.Errorf("seed %d, at %v: panic: %v\n%s", seed, w.now, cause, debug.Stack())
		}
		for _, c := range w.clients {
			c.stop()
		}
	}()
	w.found()
	script(w)
	w.judge.sumUp()
	for _, n := range w.nodes {
		n.crash()
	}
	return w, nil
}

func (w *world) found() {
	w.founding = membership.Roster{Cluster: "simulated", Epoch: 1}
	if w.backup != nil {
		w.founding.Cluster = service.RestoredCluster("restored", firstWall.Add(w.now))
	}
	for range w.voters {
		w.founding.Voters = append(w.founding.Voters, w.newNode().Member)
	}
	w.rosters = rosters{decided: []membership.Roster{w.founding}, secured: 1}
	for _, n := range w.nodes {
		n.start()
	}
	w.await("founding", 5*time.Second, func() bool { return allServe(w.nodes) })
}

func (w *world) failf(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

func (w *world) tell(format string, args ...any) {
	if *story {
		fmt.Printf("%12v  %s\n", w.now.Round(10*time.Microsecond), fmt.Sprintf(format, args...))
	}
}

func (w *world) describe() (text string) {
	for _, n := range w.nodes {
		if p := n.process; p != nil && p.running {
			open, logBytes := p.replica.Backlog()
			roster := p.replica.Roster()
			text += fmt.Sprintf("\n  %s: epoch %d, voter %d of %d, %d open, log of %d bytes, problem: %v",
				n.Name, roster.Epoch, roster.Position(n.ID)+1, len(roster.Voters), open, logBytes, p.replica.Problem())
		}
	}
	return text
}

func (w *world) record(b []byte) {
	w.trace = crc32.Update(w.trace, crc32.IEEETable, binary.AppendVarint(nil, int64(w.now)))
	w.trace = crc32.Update(w.trace, crc32.IEEETable, b)
}

func (w *world) chance(p float64) bool { return w.random.Float64() < p }

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.random.Int64N(int64(most-least)+1))
}

func pick[T any](w *world, from ...T) T { return from[w.random.IntN(len(from))] }

// after plans something for later.
func (w *world) after(delay time.Duration, do func()) {
	w.planned++
	heap.Push(&w.agenda, &plan{at: w.now + max(delay, 0), order: w.planned, do: do})
}

// run lets time pass.
func (w *world) run(span time.Duration) {
	end := w.now + span
	for len(w.agenda) > 0 && w.agenda[0].at <= end {
		w.step()
	}
	w.now = end
}

func (w *world) step() {
	next := heap.Pop(&w.agenda).(*plan)
	w.now = next.at
	next.do()
}

// await lets time pass until a condition holds.
func (w *world) await(what string, limit time.Duration, holds func() bool) {
	for end := w.now + limit; !holds(); w.run(20 * ms) {
		if w.now >= end {
			w.failf("waited %v in vain for %s", limit, what)
		}
	}
}

type plan struct {
	at    time.Duration
	order uint64
	do    func()
}

type agenda []*plan

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(x any)   { *a = append(*a, x.(*plan)) }

func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || a[i].at == a[j].at && a[i].order < a[j].order
}

func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}

// paths counts how often a run has reached each thing worth reaching.
type paths map[string]uint64
