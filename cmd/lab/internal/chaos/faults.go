package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/sim/procs"
)

// Fault is what one round does to the cluster.
type Fault string

// The faults.
const (
	Kill      Fault = "kill"      // a minority, now and then a majority
	KillAll   Fault = "kill-all"  // at one moment
	Pause     Fault = "pause"     // a minority, now and then a majority
	Partition Fault = "partition" // into two sides, which one node may bridge
	OneWay    Fault = "one-way"   // a minority cannot send, or cannot hear
	Backlog   Fault = "backlog"   // a node misses more than the others keep in their logs
	Resize    Fault = "resize"    // add a voter and remove one, in either order
	Replace   Fault = "replace"   // a live voter or a dead one
	Storm     Fault = "storm"     // short faults that overlap, around a replacement

	SlowDisk  Fault = "slow-disk"  // on some nodes or all
	BadLink   Fault = "bad-link"   // cut, one-way or late
	ThinLink  Fault = "thin-link"  // to a node that has to catch up
	BrokenLog Fault = "broken-log" // unread and then closed, on every node
	Overload  Fault = "overload"   // a flood through the Go client
	Wipe      Fault = "wipe"       // a voter returns with its usual flags and no data
	Mix       Fault = "mix"        // slow disks and more, at once
)

// Faults lists them all.
func Faults() []Fault {
	return append([]Fault{Kill, KillAll, Pause, Partition, OneWay, Backlog, Resize, Replace, Storm}, lasting...)
}

// lasting faults leave a majority working, and go on for long enough to show that it does.
var lasting = []Fault{SlowDisk, BadLink, ThinLink, BrokenLog, Overload, Wipe, Mix}

// Faults last from less than a TTL to beyond the time that a node takes to give up on the majority.
const (
	shortestFault = 300 * time.Millisecond
	longestFault  = 4 * time.Second
	stormBlows    = 8
	longestBlow   = 700 * time.Millisecond
)

// nemesis carries out faults. Its choices depend only on the seed, and never on what the cluster does.
type nemesis struct {
	*testbed
	random  *rand.Rand
	report  func(action, detail string)
	history *history
	// undo ends what heal does not know of.
	undo  []func() error
	wiped *procs.Node
}

// inflict returns once the fault is over.
func (n *nemesis) inflict(ctx context.Context, fault Fault) error {
	switch fault {
	case Backlog:
		return n.backlog(ctx)
	case Resize:
		return n.resize(ctx)
	case Replace, Storm:
		return n.replace(ctx, fault == Storm)
	case SlowDisk:
		return n.endure(ctx, n.slowDisks)
	case BadLink:
		return n.endure(ctx, n.spoilLink)
	case ThinLink:
		return n.thinLink(ctx)
	case BrokenLog:
		return n.endure(ctx, n.breakLogs)
	case Overload:
		return n.endure(ctx, n.flood)
	case Wipe:
		return n.wipeAndWait(ctx)
	case Mix:
		return n.mix(ctx)
	}
	if err := n.strike(fault); err != nil {
		return err
	}
	sleep(ctx, between(n.random, shortestFault, longestFault))
	return n.mend()
}

func (n *nemesis) mend() error {
	n.report("heal", "")
	return errors.Join(n.undoAll(), n.heal())
}

func (n *nemesis) undoAll() error {
	var problems []error
	for _, undo := range n.undo {
		problems = append(problems, undo())
	}
	n.undo = nil
	return errors.Join(problems...)
}

func (n *nemesis) strike(fault Fault) error {
	nodes := shuffled(n.random, n.nodes)
	count, variant := 1+n.random.IntN((len(nodes)-1)/2), n.random.IntN(4)
	switch {
	case fault == KillAll:
		count = len(nodes)
	case variant == 0 && (fault == Kill || fault == Pause):
		count = len(nodes)/2 + 1
	}
	some, rest := nodes[:count], nodes[count:]
	if len(rest) <= len(some) {
		n.history.Strain.MajorityLost = true
	}
	switch fault {
	case Partition:
		if variant == 0 {
			rest = rest[1:]
		}
		n.report(string(fault), fmt.Sprint(namesOf(some), " from ", namesOf(rest)))
		return errors.Join(n.cutAll(some, rest), n.cutAll(rest, some))
	case OneWay:
		if variant%2 == 0 {
			some, rest = rest, some
		}
		n.report(string(fault), fmt.Sprint(namesOf(some), " to ", namesOf(rest)))
		return n.cutAll(some, rest)
	case Pause:
		n.report(string(fault), fmt.Sprint(namesOf(some)))
		for _, node := range some {
			node.Pause()
		}
		return nil
	default:
		n.report(string(fault), fmt.Sprint(namesOf(some)))
		return n.kill(some...)
	}
}

func (n *nemesis) cutAll(senders, receivers []*procs.Node) error {
	for _, from := range senders {
		for _, to := range receivers {
			if err := n.network.cut(from.IP(), to.IP()); err != nil {
				return err
			}
		}
	}
	return nil
}

func (n *nemesis) resize(ctx context.Context) error {
	for _, change := range shuffled(n.random, []func(context.Context) error{n.add, n.remove}) {
		if err := change(ctx); err != nil {
			return err
		}
		sleep(ctx, between(n.random, 0, time.Second))
	}
	return nil
}

func (n *nemesis) add(ctx context.Context) error {
	via := pick(n.random, n.nodes)
	joined, err := n.join()
	if err != nil {
		return err
	}
	n.report("add", joined.Name)
	return changeVoters(ctx, via, api.MemberChange{Add: joined.Name})
}

func (n *nemesis) remove(ctx context.Context) error {
	nodes := shuffled(n.random, n.nodes)
	via, old := nodes[0], nodes[1]
	n.report("remove", old.Name)
	if err := changeVoters(ctx, via, api.MemberChange{Remove: old.Name}); err != nil {
		return err
	}
	return n.dismiss(ctx, old)
}

// dismiss leaves a former voter running for a while, for clients to ask.
func (n *nemesis) dismiss(ctx context.Context, old *procs.Node) error {
	sleep(ctx, between(n.random, 0, time.Second))
	return n.retire(old)
}

func (n *nemesis) replace(ctx context.Context, stormy bool) error {
	nodes := shuffled(n.random, n.nodes)
	via, old := nodes[0], nodes[1]
	if !stormy && n.random.IntN(2) == 0 {
		n.report(string(Kill), old.Name)
		if err := n.kill(old); err != nil {
			return err
		}
	}
	joined, err := n.join()
	if err != nil {
		return err
	}
	n.report(string(Replace), old.Name+" by "+joined.Name)
	changed := make(chan error, 1)
	go func() { changed <- changeVoters(ctx, via, api.MemberChange{Add: joined.Name, Remove: old.Name}) }()
	if stormy {
		if err := n.storm(ctx); err != nil {
			return err
		}
	}
	if err := <-changed; err != nil {
		return err
	}
	return n.dismiss(ctx, old)
}

func (n *nemesis) storm(ctx context.Context) error {
	n.history.Strain.MajorityLost = true // blows add up
	for blow := range stormBlows {
		sleep(ctx, between(n.random, 0, longestBlow/2))
		if err := n.strike(pick(n.random, []Fault{Kill, Kill, KillAll, Pause, Partition, OneWay})); err != nil {
			return err
		}
		sleep(ctx, between(n.random, 0, longestBlow))
		if blow == stormBlows-1 || n.random.IntN(3) > 0 {
			if err := n.mend(); err != nil {
				return err
			}
		}
	}
	return nil
}

func namesOf(nodes []*procs.Node) (names []string) {
	for _, node := range nodes {
		names = append(names, node.Name)
	}
	slices.Sort(names)
	return names
}

func addressesOf(nodes []*procs.Node) (addresses []string) {
	for _, node := range nodes {
		addresses = append(addresses, node.Addr())
	}
	return addresses
}
