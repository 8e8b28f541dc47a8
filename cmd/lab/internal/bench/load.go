package bench

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const pollEvery = 10 * time.Millisecond

// acquire takes one client's next lock.
type acquire func(ctx context.Context) (contender.Unlock, error)

// call is a client whose cycle is one call, with nothing to release.
func call(do func(context.Context) error) acquire {
	return func(ctx context.Context) (contender.Unlock, error) { return nil, do(ctx) }
}

// cycle is an acquire and the release that follows at once. A lock that was busy has no release.
type cycle struct {
	ended            time.Duration // since the load began
	acquire, release time.Duration
}

// load is clients that each begin a cycle when their last has ended, or at a set pace. Any error ends it.
type load struct {
	ctx      context.Context
	group    *errgroup.Group
	began    time.Time
	every    time.Duration
	stopping atomic.Bool
	clients  []progress
}

type progress struct {
	count  atomic.Int64
	cycles []cycle // read when the load has stopped
}

func startLoad(ctx context.Context, clients []acquire) *load { return startPaced(ctx, clients, 0) }

// startPaced gives each client a cycle every so often, spread evenly. One that overruns is followed at once. Zero sets
// no pace.
func startPaced(ctx context.Context, clients []acquire, every time.Duration) *load {
	l := &load{began: time.Now(), every: every, clients: make([]progress, len(clients))}
	l.group, l.ctx = errgroup.WithContext(ctx)
	for i, take := range clients {
		l.group.Go(func() error { return l.drive(take, &l.clients[i], every*time.Duration(i)/time.Duration(len(clients))) })
	}
	return l
}

func (l *load) drive(take acquire, p *progress, due time.Duration) error {
	// Libraries derive a context for each call, and would contend for the lock of a parent that all clients share.
	ctx, cancel := context.WithCancel(l.ctx)
	defer cancel()
	for !l.stopping.Load() {
		if l.every > 0 {
			if err := sleep(ctx, due-l.now()); err != nil || l.stopping.Load() {
				return err
			}
			due = max(due, l.now()-l.every) + l.every
		}
		asked := l.now()
		unlock, err := take(ctx)
		answered := l.now()
		ended := answered
		if err == nil && unlock != nil {
			err = unlock(ctx)
			ended = l.now()
		}
		if err != nil && !errors.Is(err, contender.ErrBusy) {
			return err
		}
		p.cycles = append(p.cycles, cycle{ended, answered - asked, ended - answered})
		p.count.Add(1)
	}
	return nil
}

func (l *load) now() time.Duration { return time.Since(l.began) }

// count is the number of cycles so far.
func (l *load) count() int {
	sum := 0
	for i := range l.clients {
		sum += int(l.clients[i].count.Load())
	}
	return sum
}

// keepUp lets the load run for span, and on until every client has ended a cycle, so that no stall goes unseen.
func (l *load) keepUp(span time.Duration) error {
	before := make([]int64, len(l.clients))
	for i := range l.clients {
		before[i] = l.clients[i].count.Load()
	}
	err := sleep(l.ctx, span)
	for i := range l.clients {
		for err == nil && l.clients[i].count.Load() == before[i] {
			err = sleep(l.ctx, pollEvery)
		}
	}
	return err
}

// stop lets the clients end their cycles, and returns all that ended after from.
func (l *load) stop(from time.Duration) (window, error) {
	w := window{from: from, to: l.now()}
	l.stopping.Store(true)
	err := l.group.Wait()
	for i := range l.clients {
		w.clients = append(w.clients, slices.DeleteFunc(l.clients[i].cycles, func(c cycle) bool { return c.ended < from }))
	}
	return w, err
}

// observe watches the load for span, and stops it.
func (l *load) observe(span time.Duration) (window, error) {
	from := l.now()
	if err := l.keepUp(span); err != nil {
		return window{}, err
	}
	return l.stop(from)
}

// measure runs a load, and leaves out its warm-up.
func (t *trial) measure(ctx context.Context, clients []acquire, span time.Duration) (window, error) {
	return t.warmAndObserve(startLoad(ctx, clients), span)
}

func (t *trial) warmAndObserve(l *load, span time.Duration) (window, error) {
	if err := l.keepUp(t.WarmUp); err != nil {
		return window{}, err
	}
	return l.observe(span)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// window is the cycles of a load's clients between two moments. Those that were under way at the end count for
// latencies, or the slowest would be missed, but not for rates.
type window struct {
	from, to time.Duration
	clients  [][]cycle
}

// count is the number of cycles that ended in the window, and of the calls in those.
func (w window) count() (cycles, calls float64) {
	for _, client := range w.clients {
		for _, c := range client {
			if c.ended < w.from || c.ended >= w.to {
				continue
			}
			cycles++
			calls++
			if c.release > 0 {
				calls++
			}
		}
	}
	return cycles, calls
}

// rate is in cycles a second.
func (w window) rate() float64 {
	cycles, _ := w.count()
	return cycles / (w.to - w.from).Seconds()
}

// callRate is in acquires and releases a second.
func (w window) callRate() float64 {
	_, calls := w.count()
	return calls / (w.to - w.from).Seconds()
}

// acquires is the milliseconds that each acquire took.
func (w window) acquires() report.Series {
	var took report.Series
	for _, cycles := range w.clients {
		for _, c := range cycles {
			took = append(took, milliseconds(c.acquire))
		}
	}
	return took
}

// calls is the milliseconds that each acquire and each release took.
func (w window) calls() report.Series {
	took := w.acquires()
	for _, cycles := range w.clients {
		for _, c := range cycles {
			if c.release > 0 {
				took = append(took, milliseconds(c.release))
			}
		}
	}
	return took
}

// between narrows the window, for its count and rate.
func (w window) between(from, to time.Duration) window { return window{from, to, w.clients} }

// at keeps the clients of one node, out of nodes that were given to them in turn.
func (w window) at(node, nodes int) window {
	part := window{from: w.from, to: w.to}
	for i := node; i < len(w.clients); i += nodes {
		part.clients = append(part.clients, w.clients[i])
	}
	return part
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
