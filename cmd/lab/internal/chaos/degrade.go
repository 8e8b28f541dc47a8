package chaos

import (
	"context"
	"errors"
	"fmt"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/sim/procs"
)

const (
	shortestSync, longestSync   = 300 * time.Millisecond, time.Second
	shortestDelay, longestDelay = 50 * time.Millisecond, 300 * time.Millisecond
	// beyondLimits is how long a lasting fault goes on after a lease would have run out, or a stall been too long.
	beyondLimits = 2 * time.Second
	warningLimit = 5 * time.Second

	thinRate    = 250_000 // bytes a second
	thinBacklog = 4 << 20
	// catchUpLimit leaves room for the traffic of the present, which shares the link.
	catchUpLimit = 2*thinBacklog/thinRate*time.Second + 10*time.Second
)

// affliction begins a part of a lasting fault. Its check, if any, runs just before the fault ends.
type affliction func() (check func(context.Context) error, err error)

// endure keeps afflictions up until a cluster that does not cope with them must have shown it.
func (n *nemesis) endure(ctx context.Context, afflictions ...affliction) error {
	var checks []func(context.Context) error
	for _, begin := range afflictions {
		check, err := begin()
		if err != nil {
			return errors.Join(err, n.mend())
		}
		if check != nil {
			checks = append(checks, check)
		}
	}
	sleep(ctx, max(api.DefaultTTL, n.history.Strain.stallLimit())+beyondLimits)
	for _, check := range checks {
		n.history.noteFailure(check(ctx))
	}
	return n.mend()
}

// mix takes at most one node out of the majority.
func (n *nemesis) mix(ctx context.Context) error {
	return n.endure(ctx, n.slowDisks,
		pick(n.random, []affliction{n.spoilLink, n.spoilLink, n.killOne, n.wipe}),
		pick(n.random, []affliction{n.breakLogs, n.flood}))
}

func (n *nemesis) slowDisks() (func(context.Context) error, error) {
	slow := shuffled(n.random, n.nodes)
	if n.random.IntN(2) == 0 {
		slow = slow[:1+n.random.IntN(len(slow)-1)]
	}
	delay := pick(n.random, []time.Duration{between(n.random, shortestSync, longestSync), longestSync})
	n.report(string(SlowDisk), fmt.Sprint(namesOf(slow), " by ", delay))
	n.history.Strain.Sync = delay
	for _, node := range slow {
		node.Disk.SetSyncDelay(delay)
		n.undo = append(n.undo, func() error { node.Disk.SetSyncDelay(0); return nil })
	}
	return func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, warningLimit)
		defer cancel()
		for _, node := range slow {
			if n.killed[node] || node == n.wiped {
				continue
			}
			err := node.WaitStatus(ctx, "warning of its slow disk", func(status api.Cluster) bool { return warnsOfDisk(status, node.Name) })
			if err != nil {
				return err
			}
		}
		return nil
	}, nil
}

// spoilLink cuts one link, both ways or one, or makes one link or all of a node's late. Namespaces have only cuts.
func (n *nemesis) spoilLink() (func(context.Context) error, error) {
	nodes := shuffled(n.random, n.nodes)
	a, b := nodes[:1], nodes[1:2]
	variant, delay := n.random.IntN(4), between(n.random, shortestDelay, longestDelay)
	if n.cluster.Network == nil {
		variant %= 2
	}
	switch variant {
	case 0:
		n.report("cut-link", a[0].Name+" and "+b[0].Name)
		return nil, errors.Join(n.cutAll(a, b), n.cutAll(b, a))
	case 1:
		n.report("one-way-link", a[0].Name+" to "+b[0].Name)
		return nil, n.cutAll(a, b)
	case 2:
		b = nodes[1:]
	}
	n.report("late-link", fmt.Sprint(a[0].Name, " and ", namesOf(b), " by ", delay))
	n.history.Strain.Delay = delay
	n.shape(a[0], b, delay, 0)
	return nil, nil
}

// shape delays and throttles a node's links to others, both ways, until the fault ends.
func (n *nemesis) shape(node *procs.Node, others []*procs.Node, delay time.Duration, rate int) {
	set := func(delay time.Duration, rate int) {
		for _, other := range others {
			for _, link := range [][2]*procs.Node{{node, other}, {other, node}} {
				n.cluster.Network.Delay(link[0].IP(), link[1].IP(), delay)
				n.cluster.Network.Throttle(link[0].IP(), link[1].IP(), rate)
			}
		}
	}
	set(delay, rate)
	n.undo = append(n.undo, func() error { set(0, 0); return nil })
}

// thinLink has a node catch up over thin links, which must take about as long as the transfer.
func (n *nemesis) thinLink(ctx context.Context) error {
	nodes := shuffled(n.random, n.nodes)
	behind, rest := nodes[0], nodes[1:]
	n.report(string(ThinLink), behind.Name)
	if err := errors.Join(n.kill(behind), sendBallast(ctx, rest, thinBacklog)); err != nil {
		return err
	}
	n.shape(behind, rest, 0, thinRate)
	if err := n.heal(); err != nil {
		return err
	}
	n.history.noteFailure(awaitService(ctx, behind, catchUpLimit))
	return n.mend()
}

// awaitService waits until a node answers a read that needs consensus, and so all that came before.
func awaitService(ctx context.Context, node *procs.Node, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for {
		_, err := node.Get(ctx, "/v1/locks?name=ballast")
		if err == nil {
			return nil
		}
		if !node.Running() || !sleep(ctx, 10*pollEvery) {
			return fmt.Errorf("%w: node %s did not serve within %v: %w", errNoProgress, node.Name, limit, err)
		}
	}
}

// breakLogs leaves every log unread, and closes them for the end. The load's forced releases are logged.
func (n *nemesis) breakLogs() (func(context.Context) error, error) {
	breakAll := func(action string, breakLog func(*procs.Process) error) error {
		n.report(action, "")
		var problems []error
		for _, node := range n.nodes {
			problems = append(problems, breakLog(node.Process))
			n.undo = append(n.undo, node.MendLog)
		}
		return errors.Join(problems...)
	}
	return func(ctx context.Context) error {
		err := breakAll("closed-log", (*procs.Process).CloseLog)
		sleep(ctx, beyondLimits)
		return err
	}, breakAll("unread-log", (*procs.Process).StallLog)
}

func (n *nemesis) killOne() (func(context.Context) error, error) {
	node := pick(n.random, n.nodes)
	n.report(string(Kill), node.Name)
	return nil, n.kill(node)
}

func (n *nemesis) wipe() (func(context.Context) error, error) {
	n.wiped = pick(n.random, n.nodes)
	n.report(string(Wipe), n.wiped.Name)
	if err := errors.Join(n.kill(n.wiped), n.wiped.Wipe()); err != nil {
		return nil, err
	}
	delete(n.killed, n.wiped)
	return nil, n.wiped.Start()
}

func (n *nemesis) wipeAndWait(ctx context.Context) error {
	if _, err := n.wipe(); err != nil {
		return err
	}
	return awaitService(ctx, n.wiped, settleLimit)
}
