package sim

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/sim/keycheck"
)

// keyLoad is users and watchers of the default space.
type keyLoad struct {
	*keycheck.History
	w        *world
	users    []*keycheck.User
	programs []*client
}

// useKeys starts so many pairs of users, one of them like etcd's, two holders that count, and watchers. They go on
// until the world closes. Nothing may have been written in this world yet.
func (w *world) useKeys(prefix string, pairs int) *keyLoad {
	k := &keyLoad{w: w, History: &keycheck.History{Prefix: prefix, Now: func() time.Duration { return w.now }, Drift: maxDrift}}
	witness := k.NewWatch("witness", "")
	k.Tell(witness, api.KeyWatchMessage{Type: api.WatchState, Revision: w.nodes[0].process.app.SpaceRevision(api.DefaultSpace)})
	k.follow(witness, 10*ms)
	k.follow(k.NewWatch("fickle", prefix+keycheck.Contended), time.Second)
	for range pairs {
		k.repeat(false, (*keycheck.User).Work)
		k.repeat(true, (*keycheck.User).Work)
	}
	for range 2 {
		k.repeat(false, func(u *keycheck.User) { u.Count(w.chance(0.15)) })
	}
	return k
}

func (k *keyLoad) follow(watch *keycheck.Watch, longestAbsence time.Duration) {
	k.w.spawn(func(c *client) {
		for {
			c.watchKeys(watch.Prefix, k.Position(watch), c.w.between(0, time.Second), func(m api.KeyWatchMessage) { k.Tell(watch, m) })
			c.sleep(c.w.between(10*ms, longestAbsence))
		}
	})
}

// seat lets a user make its calls from a client.
func seat(u *keycheck.User, c *client, likeEtcd bool) *keycheck.User {
	u.Name, u.Random, u.Door, u.Sleep = cmp.Or(u.Name, c.name), c.w.random, (&keyDoor{client: c, likeEtcd: likeEtcd}).call, c.sleep
	return u
}

func (k *keyLoad) repeat(likeEtcd bool, turn func(*keycheck.User)) {
	u := &keycheck.User{History: k.History}
	k.users = append(k.users, u)
	k.programs = append(k.programs, k.w.spawn(func(c *client) {
		for seat(u, c, likeEtcd); !c.w.closing; c.sleep(c.w.between(0, pick(c.w, ms, 150*ms))) {
			turn(u)
		}
	}))
}

// upgrade restarts a node with the release that has keys.
func (n *node) upgrade(absence time.Duration) {
	n.shutDown(func() {
		n.maxRules = keyops.Rules
		n.reviveAfter(absence)
	})
}

// upgrader does so with one node after another.
func upgrader(c *client) {
	for _, n := range c.w.present() {
		if c.sleep(c.w.between(0, 600*ms)); !c.w.closing {
			n.upgrade(c.w.between(0, 100*ms))
		}
	}
}

// finish closes the world, ends the upgrade, waits for the leases to end and the watches to catch up, and checks the
// history. The anchor must have been dropped, unless the cluster was restored with it.
func (k *keyLoad) finish() {
	w := k.w
	w.closing = true
	for _, n := range w.present() {
		if n.maxRules < keyops.Rules {
			n.crash()
			n.maxRules = keyops.Rules
		}
		n.start()
	}
	w.await("the users of keys to stop", time.Minute, func() bool {
		return !slices.ContainsFunc(k.programs, func(c *client) bool { return !c.finished })
	})
	var last int64
	closer := w.spawn(func(c *client) {
		for _, u := range k.users {
			for !seat(u, c, false).Settle() {
				c.sleep(100 * ms)
			}
		}
		for ; last == 0; c.sleep(20 * ms) {
			last = k.users[0].Conclude()
		}
	})
	caughtUp := func() bool {
		return closer.finished && !slices.ContainsFunc(k.Watches, func(watch *keycheck.Watch) bool { return k.Position(watch) < last })
	}
	w.await("the leases of keys to end, and their watches to catch up", 30*time.Second, caughtUp)
	if err := k.Check(); err != nil {
		w.failf("%v", err)
	}
	w.await("the nodes to agree on keys", 20*time.Second, func() bool { return w.atRest(w.present()) })
	k.countPaths()
}

func (k *keyLoad) countPaths() {
	for _, c := range k.Calls {
		k.w.paths[fmt.Sprint("keys: ", c.Kind, " ", c.Outcome())]++
	}
	for _, watch := range k.Watches {
		for _, m := range watch.Messages {
			if m.Reset {
				k.w.paths["keys: watch reset"]++
			}
		}
	}
}

// list reads a prefix, whatever the faults.
func (w *world) list(prefix string, revision int64) (page api.KeyPage, code api.Code) {
	w.do(func(c *client) {
		for code = api.CodeUnknown; code == api.CodeUnknown || code == api.CodeUnavailable; c.sleep(ms) {
			read := api.TxnOp{Get: &api.GetKeysRequest{Prefix: prefix, Revision: revision}}
			call := &keycheck.Call{Kind: keycheck.List, Request: api.TxnRequest{Then: []api.TxnOp{read}}}
			(&keyDoor{client: c}).call(call)
			if code = call.Code; code == "" {
				page = api.KeyPage{Revision: call.Answer.Revision, Keys: call.Answer.Results[0].Keys}
			}
		}
	})
	return page, code
}

// restore follows finish. It takes a backup, writes on, and plays a new cluster from the backup, which gets a second
// voter and then loses the memory of both.
func (k *keyLoad) restore() {
	old := k.w
	var seen keycheck.Restore
	seen.Saved, _ = old.list(k.Prefix, 0)
	s := old.settings
	s.voters, s.upgraded, s.backup = 1, true, old.encode(old.votersOf(old.rosters.latest())[0].process.replica.Snapshot())
	old.do(func(c *client) {
		for seen.Reached < seen.Saved.Revision+3 {
			seen.Reached = seat(k.users[0], c, false).Conclude()
			c.sleep(ms)
		}
	})
	s.restoredAt = old.now
	_, err := play(old.random.Uint64(), s, func(w *world) {
		seen.Restored, _ = w.list(k.Prefix, 0)
		w.mustChange(w.joiner(), nil)
		_, seen.Past = w.list(k.Prefix, seen.Saved.Revision)
		anew := w.useKeys("restored/", 1)
		w.do(func(c *client) {
			c.watchKeys(k.Prefix, seen.Reached, 0, func(m api.KeyWatchMessage) { seen.Resumed = m })
		})
		if err := seen.Check(); err != nil {
			w.failf("%v", err)
		}
		for _, n := range w.nodes {
			w.run(100 * ms)
			n.crash()
			n.start()
		}
		anew.finish()
	})
	if err != nil {
		old.failf("after a restore: %v", err)
	}
	old.paths["keys: restore"]++
}

func withKeys(s settings) settings {
	s.upgraded = true
	return s
}

// The answers that are lost make for repeats, and for many calls whose outcome stays unknown.
func TestKeysOutlastLostAnswersANewVoterAndARestore(t *testing.T) {
	script(t, 2, withKeys(calm(3)), func(w *world) {
		w.dropAnchor()
		k := w.useKeys("k/", 3)
		w.run(3 * time.Second)
		w.clientLoss = 0.05
		w.mustChange(w.joiner(), w.nodes[0])
		w.nodes[0].retired = true
		w.nodes[0].crash()
		w.nodes[1].isolate(time.Second)
		w.run(5 * time.Second)
		w.clientLoss = 0
		k.finish()
		k.restore()
	})
}

func TestKeysAreForwardedAcrossSitesAndReadWithoutACommand(t *testing.T) {
	script(t, 1, withKeys(roomy(5)), func(w *world) {
		w.dropAnchor()
		w.spreadOverSites()
		k := w.useKeys("k/", 4)
		for _, c := range k.programs {
			c.patience = 5 * time.Second
		}
		w.run(5 * time.Second)
		w.duplication = 0.2
		w.nodes[0].crash()
		w.nodes[0].reviveAfter(time.Second)
		w.run(5 * time.Second)
		k.finish()
		for _, path := range []string{"forwarded operation", "read without a command"} {
			if w.paths[path] == 0 {
				w.failf("there was no %s", path)
			}
		}
	})
}

// Late links leave time between a write's answer and its arrival elsewhere, and between the end of a lease and the
// eviction of its keys.
func TestReadsOfKeysAndLeasesFollowRealTimeOnLateLinks(t *testing.T) {
	s := withKeys(calm(3))
	s.latency = 30 * ms
	script(t, 1, s, func(w *world) {
		w.dropAnchor()
		k := w.useKeys("k/", 0)
		k.repeat(false, func(u *keycheck.User) {
			u.Conclude()
			u.List()
		})
		for _, likeEtcd := range []bool{false, true, false, true} {
			k.repeat(likeEtcd, func(u *keycheck.User) {
				for u.Lease(); !u.Settle() && !w.closing; {
					u.List()
				}
				u.List()
			})
		}
		w.loss = 0.1
		w.run(10 * time.Second)
		w.loss = 0
		k.finish()
	})
}
