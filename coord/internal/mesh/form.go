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
	// callerWait is how long a lone founder listens first, for the peers of a voter whose place it may have taken.
	callerWait = longestRedial + 200*time.Millisecond
)

// Found makes a cluster with the nodes at the addresses, this one's included, and blocks until all are up. With no
// addresses the node founds one alone, after a pause in which the handler may be told that it is rejected. Errors are
// final. If the cluster formed while this founder was down and has since changed its members, the roster is of a later
// epoch than 1, and the node must catch up.
func (m *Mesh) Found(ctx context.Context, addresses []string) (membership.Roster, error) {
	founding, err := membership.NewFounding(m.self, addresses)
	if err != nil {
		return membership.Roster{}, err
	}
	alone := len(founding.Addresses()) <= 1
	show := func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.founders, m.proposal, m.foundsAlone = founding.Addresses(), founding.Proposal(), alone
	}
	show()
	if alone && m.fixedPort {
		sleep(ctx, callerWait)
	}
	return m.untilFormed(ctx, founding.Addresses(), membership.ToAsk, "waiting for every founder in --peers to start",
		func(replies []membership.Reply) (membership.Roster, error) {
			defer show()
			return founding.Review(replies)
		})
}

// Join blocks until a member of a cluster answers at one of the addresses, and returns its roster. Errors are final.
func (m *Mesh) Join(ctx context.Context, addresses []string) (membership.Roster, error) {
	addresses, err := membership.CleanAddresses("--join", addresses)
	if err != nil {
		return membership.Roster{}, err
	}
	m.mu.Lock()
	m.seeds = append(m.seeds, addresses...) // the roster's addresses may all be stale
	m.mu.Unlock()
	return m.untilFormed(ctx, addresses, membership.ToJoin, "waiting for a member in --join to answer",
		func(replies []membership.Reply) (membership.Roster, error) {
			return membership.ReviewJoin(m.self, replies)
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
	for {
		replies := m.askAll(ctx, addresses, purpose)
		if ctx.Err() != nil {
			return membership.Roster{}, context.Cause(ctx)
		}
		if roster, err := review(replies); err != nil || roster.Epoch > 0 {
			return roster, err
		}
		missing := membership.Missing(replies)
		if len(missing) > 0 && time.Since(started) > lossWorthLogging {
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
