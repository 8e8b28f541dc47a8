package mesh

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"rubicon/membership"
)

const (
	// The pause between rounds of founding or joining doubles from the first to the longest.
	firstRoundPause   = 2 * time.Millisecond
	longestRoundPause = 200 * time.Millisecond
	// stragglerWait is how long a round waits for the other addresses once a member of a cluster has answered.
	stragglerWait = time.Second
	// callerWait is how long a founder listens first, for the peers of a voter whose place it may have taken.
	callerWait = longestRedial + 200*time.Millisecond
)

// Found makes a cluster with the nodes at the addresses, this one's included, and blocks until all are up. With no
// addresses the node founds one alone. Errors are final.
//
// The roster may be that of a cluster that exists, with which the node must catch up: one that formed while this
// founder was down and has since changed its members, or one in which it was a voter before it lost its data.
func (m *Mesh) Found(ctx context.Context, addresses []string) (membership.Roster, error) {
	founding, err := membership.NewFounding(m.self, addresses)
	if err != nil {
		return membership.Roster{}, err
	}
	addresses, listenUntil := founding.Addresses(), time.Now()
	if m.fixedPort {
		listenUntil = listenUntil.Add(callerWait)
	}
	mayFound := func() bool { return !m.noFounding && !time.Now().Before(listenUntil) }
	// No cluster forms without a proposal from each founder, so holding that back is enough.
	show := func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if !m.noFounding {
			m.founders = addresses
		}
		if mayFound() {
			m.proposal = founding.Proposal()
		}
	}
	show()
	waiting := "waiting for every founder in --peers to start"
	if m.noFounding {
		waiting = "waiting for a cluster that exists, since --no-founding forbids a new one"
	}
	return m.untilFormed(ctx, addresses, membership.ToAsk, waiting, func(replies []membership.Reply) (roster membership.Roster, err error) {
		defer show()
		if lost := founding.Lost(replies); lost.Epoch > 0 {
			m.addSeeds(addresses...)
			return lost, nil
		}
		if len(addresses) > 0 || mayFound() {
			if roster, err = founding.Review(replies); err != nil {
				return roster, err
			}
		}
		return m.heedCaller(roster)
	})
}

// heedCaller puts the cluster that expects a voter here, if any has called, before the one that this node would found.
func (m *Mesh) heedCaller(own membership.Roster) (membership.Roster, error) {
	m.mu.Lock()
	self, caller := m.hello(), m.caller
	m.mu.Unlock()
	theirs := caller.Roster
	if !caller.InCluster() || theirs.Cluster == own.Cluster {
		return own, nil
	}
	if !m.self.Succeeds(theirs.Voters[theirs.Position(caller.To)]) {
		return membership.Roster{}, membership.ReviewCaller(self, caller)
	}
	m.addSeeds(caller.Address)
	return theirs, nil
}

// addSeeds keeps addresses at which members were found, since the roster's may all be stale.
func (m *Mesh) addSeeds(addresses ...string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.seeds = append(m.seeds, addresses...)
}

// Replies returns what came of the last round of Found or Join, for each address.
func (m *Mesh) Replies() []membership.Reply { return *m.replies.Load() }

// Join blocks until a member of a cluster answers at one of the addresses, and returns its roster. Errors are final.
func (m *Mesh) Join(ctx context.Context, addresses []string) (membership.Roster, error) {
	addresses, err := membership.CleanAddresses("--join", addresses)
	if err != nil {
		return membership.Roster{}, err
	}
	m.addSeeds(addresses...)
	return m.untilFormed(ctx, addresses, membership.ToJoin, "waiting for a member in --join to answer",
		func(replies []membership.Reply) (membership.Roster, error) {
			final := make([]membership.Reply, len(replies))
			for i, reply := range replies {
				final[i] = m.final(reply)
			}
			roster, err := membership.ReviewJoin(m.self, final)
			if err != nil || roster.Epoch > 0 {
				return roster, err
			}
			// The nodes in a voter's --join may all have left long before it loses its data. The present ones dial it.
			if theirs, err := m.heedCaller(roster); err == nil {
				return theirs, nil
			}
			return roster, nil
		})
}

// untilFormed greets the addresses round after round, until review gives a roster or an error.
func (m *Mesh) untilFormed(ctx context.Context, addresses []string, purpose membership.Purpose, waiting string,
	review func([]membership.Reply) (membership.Roster, error),
) (membership.Roster, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(m.ctx, func() { cancel(net.ErrClosed) })()
	started, progress := time.Now(), rate.Sometimes{Interval: 30 * time.Second}
	pause, wereMissing := firstRoundPause, len(addresses)
	unasked := make([]membership.Reply, len(addresses))
	for i, address := range addresses {
		unasked[i].Address = address
	}
	m.replies.Store(&unasked)
	for {
		replies := m.askAll(ctx, addresses, purpose)
		m.replies.Store(&replies)
		if ctx.Err() != nil {
			return membership.Roster{}, context.Cause(ctx)
		}
		if roster, err := review(replies); err != nil || roster.Epoch > 0 {
			return roster, err
		}
		missing := membership.Missing(replies)
		if (len(missing) > 0 || m.noFounding) && time.Since(started) > lossWorthLogging {
			progress.Do(func() { m.log.Info(waiting, "missing", missing, "errors", joinErrors(replies)) })
		}
		if len(missing) < wereMissing {
			pause = firstRoundPause
		}
		sleep(ctx, pause)
		pause, wereMissing = min(2*pause, longestRoundPause), len(missing)
	}
}

func joinErrors(replies []membership.Reply) error {
	var errs []error
	for _, reply := range replies {
		errs = append(errs, reply.Err)
	}
	return errors.Join(errs...)
}

// askAll greets all the addresses at once, and returns a reply for each.
func (m *Mesh) askAll(ctx context.Context, addresses []string, purpose membership.Purpose) []membership.Reply {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	hurry := sync.OnceFunc(func() { time.AfterFunc(stragglerWait, cancel) })
	replies := make([]membership.Reply, len(addresses))
	var asks sync.WaitGroup
	for i, address := range addresses {
		asks.Go(func() {
			conn, err := m.port.Dial(ctx, address)
			if err != nil {
				replies[i] = failure(address, err)
				return
			}
			defer conn.Close()
			replies[i] = m.greet(ctx, conn, address, purpose, "")
			if hello := replies[i].Hello; hello.InCluster() && hello.Boot != m.self.Boot {
				hurry()
			}
		})
	}
	asks.Wait()
	return replies
}
