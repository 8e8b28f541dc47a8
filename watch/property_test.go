package watch

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"rubicon/caesar"
	"rubicon/locks"
)

var (
	names   = []string{"a", "a/1", "a/2", "b", "b/1", "c"}
	filters = []Filter{everything, {Name: "a"}, {Name: "a/", Prefix: true}, {Name: "b", Prefix: true}}
	// padding makes events large, so that batches and segments fill up.
	padding = strings.Repeat("x", 20<<10)
)

type command struct {
	epoch  uint64
	id     caesar.ID
	events []locks.Event
}

// conflicts reports whether all nodes apply the two in the same order.
func (c *command) conflicts(d *command) bool {
	return c.epoch != d.epoch || slices.ContainsFunc(c.events, func(e locks.Event) bool {
		return slices.ContainsFunc(d.events, func(f locks.Event) bool { return e.Name == f.Name })
	})
}

func randomCommands(r *rand.Rand) (commands []*command) {
	for epoch := range uint64(3) {
		var seqs [3]uint64
		for range r.IntN(300) {
			leader := r.IntN(len(seqs))
			c := &command{epoch: epoch + 1, id: caesar.NewID(caesar.Voter(leader), seqs[leader])}
			seqs[leader]++
			for i := range r.IntN(3) {
				e := event(names[r.IntN(len(names))], fmt.Sprint(c.epoch, c.id, i))
				e.Claim.Owner = padding[:r.IntN(len(padding))]
				c.events = append(c.events, e)
			}
			commands = append(commands, c)
		}
	}
	return commands
}

// replica applies the commands in an order of its own.
type replica struct {
	hub     *Hub
	pending []*command
	epoch   uint64
	applied caesar.IDSet
}

func newReplica(limits Limits, commands []*command) *replica {
	n := &replica{hub: NewHub(limits), pending: slices.Clone(commands), epoch: 1}
	n.restart()
	return n
}

func (n *replica) restart() { n.hub.Install("cluster", n.epoch, &n.applied) }

func (n *replica) step(r *rand.Rand) {
	if len(n.pending) == 0 {
		return
	}
	i := r.IntN(min(len(n.pending), 20))
	for slices.ContainsFunc(n.pending[:i], n.pending[i].conflicts) {
		i--
	}
	c := n.pending[i]
	n.pending = slices.Delete(n.pending, i, i+1)
	if c.epoch > n.epoch {
		n.epoch, n.applied = c.epoch, caesar.IDSet{}
		n.hub.BeginEpoch(c.epoch)
	}
	n.applied.Add(c.id)
	n.hub.Apply(c.id, c.events)
}

// roamer is a watcher that moves between nodes.
type roamer struct {
	t        *testing.T
	commands []*command
	filter   Filter
	sub      *Subscription
	seen     map[string][]string // the values of each name's events
	paths    map[string]int      // how often each outcome was reached
}

// inside lists, by name, the events that match the filter and belong to the commands of the present cursor.
func (w *roamer) inside() map[string][]string {
	cursor, values := parse(w.t, w.sub.Cursor()), map[string][]string{}
	for _, c := range w.commands {
		for _, e := range c.events {
			if cursor.contains(c.epoch, c.id) && w.filter.matches(e.Name) {
				values[e.Name] = append(values[e.Name], e.Claim.Value)
			}
		}
	}
	return values
}

// read polls once, and checks that the cursor stands for exactly what was read.
func (w *roamer) read() (events []locks.Event) {
	events, err := w.sub.Poll()
	if err != nil {
		w.paths[err.Error()]++
	}
	if sizeOf(events) >= batchBytes {
		w.paths["full batch"]++
	}
	for _, e := range events {
		w.seen[e.Name] = append(w.seen[e.Name], e.Claim.Value)
	}
	want := w.inside()
	for _, name := range names {
		if !slices.Equal(w.seen[name], want[name]) {
			w.t.Fatalf("%s: the watcher saw\n%v\nbut its cursor stands for\n%v", name, w.seen[name], want[name])
		}
	}
	return events
}

func (w *roamer) moveTo(n *replica, mayReset bool) {
	w.sub.Close()
	sub, err := n.hub.Resume(w.filter, parse(w.t, w.sub.Cursor()))
	w.paths[fmt.Sprint(err)]++
	switch {
	case err == nil:
		w.sub = sub
	case errors.Is(err, ErrReset) && mayReset:
		w.sub = n.hub.Subscribe(w.filter)
		w.seen = w.inside()
	case !errors.Is(err, ErrAhead) || len(n.pending) == 0:
		w.t.Fatal(err)
	}
}

func roam(t *testing.T, seed uint64, paths map[string]int) {
	r := rand.New(rand.NewPCG(seed, 0))
	forgetful := seed%2 == 0
	limits := Limits{History: 1 << 30}
	if forgetful {
		limits = Limits{History: 1 + r.Int64N(1<<20), Backlog: 1 + r.Int64N(1<<19)}
	}
	commands := randomCommands(r)
	nodes := []*replica{newReplica(limits, commands), newReplica(limits, commands)}
	w := &roamer{t: t, commands: commands, filter: filters[r.IntN(len(filters))], seen: map[string][]string{}, paths: paths}
	w.sub = nodes[0].hub.Subscribe(w.filter)
	for len(nodes[0].pending)+len(nodes[1].pending) > 0 {
		switch n, dice := nodes[r.IntN(2)], r.IntN(100); {
		case dice < 40:
			for range r.IntN(40) {
				n.step(r)
			}
		case dice < 75:
			w.read()
		case dice < 98:
			w.moveTo(n, forgetful)
		case forgetful:
			n.restart()
		}
	}
	w.moveTo(nodes[0], forgetful)
	for len(w.read()) > 0 {
	}
	if final := parse(t, w.sub.Cursor()); !final.covers(&nodes[0].hub.applied) {
		t.Fatal("the watcher did not reach the end")
	}
}

func TestWatcherRoamsWithoutGapOrRepeat(t *testing.T) {
	paths := map[string]int{}
	for seed := range uint64(200) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { roam(t, seed, paths) })
	}
	for _, path := range []any{nil, ErrAhead, ErrReset, ErrTooSlow, ErrReplaced, "full batch"} {
		if paths[fmt.Sprint(path)] == 0 {
			t.Errorf("no seed reached: %v", path)
		}
	}
}
