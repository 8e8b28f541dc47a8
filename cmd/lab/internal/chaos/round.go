package chaos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/sim/keycheck"
)

const (
	groupsPerRound  = 2
	workersPerGroup = 4
	// clientsPerRound Go clients each keep a watch and work on the counter.
	clientsPerRound = 3
	calmBefore      = 500 * time.Millisecond
	calmAfter       = time.Second
	// faultLimit bounds a fault that needs the cluster's help, such as a change of members.
	faultLimit = 3 * time.Minute
	// settleLimit is how long the cluster has after a fault to get well, answer every call and free every name.
	settleLimit = time.Minute
)

var errNoProgress = errors.New("the cluster makes no progress")

// round is load on names of its own, one fault, and then proof that the cluster works again.
type round struct {
	*testbed
	prefix  string
	history *history
	random  *rand.Rand
	http    *http.Client
	fail    context.CancelCauseFunc
	clients []*rubicon.Client
	// steady clients do nothing but show that the cluster serves.
	steady  []*rubicon.Client
	callers int
	users   []*keycheck.User

	stopping atomic.Bool
	load     sync.WaitGroup
}

// runRound returns the history, also if the round fails. It counts what it does to the cluster in actions.
func runRound(ctx context.Context, bed *testbed, number int, fault Fault, random *rand.Rand, actions map[string]int) (*history, error) {
	ctx, fail := context.WithCancelCause(ctx)
	r := &round{
		testbed: bed, prefix: fmt.Sprintf("r%d/", number), history: &history{Began: time.Now()}, random: fork(random), fail: fail,
		http: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 2 * groupsPerRound * workersPerGroup}},
	}
	bed.lastPrefix = r.prefix
	r.history.Strain.MayShed = fault == Overload || fault == SlowDisk || fault == Mix
	for i := range groupsPerRound {
		r.history.Groups = append(r.history.Groups, group{fmt.Sprintf("%s%d/a", r.prefix, i), fmt.Sprintf("%s%d/b", r.prefix, i)})
	}
	n := &nemesis{testbed: bed, history: r.history, random: fork(random), report: func(action, detail string) {
		r.history.Faults = append(r.history.Faults, note{r.history.now(), strings.TrimSpace(action + " " + detail)})
		actions[action]++
	}}
	var watching sync.WaitGroup
	err := r.play(ctx, &watching, func() error { return n.inflict(ctx, fault) })
	if cause := context.Cause(ctx); cause != nil && !errors.Is(err, cause) {
		err = errors.Join(cause, err)
	}
	fail(err)
	err = errors.Join(err, n.undoAll())
	r.stop()
	watching.Wait()
	r.http.CloseIdleConnections()
	for _, client := range slices.Concat(r.clients, r.steady) {
		_ = client.Close() // it holds nothing that would not expire
	}
	if err == nil {
		// A round that was cut short lacks the calls that were under way, and would fail for that.
		err = r.history.check()
	}
	return r.history, errors.Join(err, bed.counter.check(), bed.checkNodes())
}

func (r *round) play(ctx context.Context, watching *sync.WaitGroup, inflict func() error) error {
	deadline := time.AfterFunc(faultLimit, func() { r.fail(errNoProgress) })
	defer deadline.Stop()
	if err := r.startWatches(ctx, watching); err != nil {
		return err
	}
	letGo, err := r.startSteady(ctx)
	if err != nil {
		return err
	}
	if r.hasKeys {
		if err := r.startKeys(ctx, watching); err != nil {
			return err
		}
	}
	r.startLoad(ctx)
	sleep(ctx, calmBefore)
	r.history.Strain.From = r.history.now()
	if err := inflict(); err != nil {
		return err
	}
	r.history.Strain.To = r.history.now()
	deadline.Reset(settleLimit)
	healed := time.Now()
	if err := r.awaitHealth(ctx); err != nil {
		return err
	}
	r.history.Recovery = time.Since(healed)
	// A backup puts a barrier into the log, at which the nodes compare their states.
	if _, err := pick(r.random, r.clients).Backup(ctx, io.Discard); r.unexcused(err) != nil {
		return err
	}
	sleep(ctx, calmAfter)
	r.stop()
	letGo()
	if err := r.proveProgress(ctx); err != nil || !r.hasKeys {
		return err
	}
	return r.settleKeys(ctx)
}

func (r *round) startWatches(ctx context.Context, watching *sync.WaitGroup) error {
	var endpoints []string
	for _, node := range shuffled(r.random, r.targets()) {
		endpoints = append(endpoints, node.address)
	}
	for i := range clientsPerRound {
		client, err := rubicon.New(rubicon.Config{Endpoints: slices.Concat(endpoints[i:], endpoints[:i])})
		if err != nil {
			return err
		}
		s := &stream{}
		r.clients, r.history.Streams = append(r.clients, client), append(r.history.Streams, s)
		watching.Go(func() { s.follow(ctx, client, r.prefix) })
		if err := s.await(ctx, "its state", func(changes []rubicon.Change) bool { return len(changes) > 0 }); err != nil {
			return err
		}
	}
	return nil
}

func (r *round) newWorker(g group) *worker {
	k := &caller{id: r.callers, history: r.history, http: r.http, targets: r.targets, fail: r.fail}
	r.callers++
	return &worker{caller: k, group: g, random: fork(r.random)}
}

// repeat adds a workload to the round.
func (r *round) repeat(ctx context.Context, work func(context.Context)) {
	r.load.Go(func() {
		for !r.stopping.Load() && ctx.Err() == nil {
			work(ctx)
		}
	})
}

// unexcused drops the errors of the Go client that this round's fault may rightly cause.
func (r *round) unexcused(err error) error {
	if r.history.Strain.MayShed && errors.Is(err, rubicon.ErrTooMany) {
		return nil
	}
	return unexcused(err)
}

func (r *round) startLoad(ctx context.Context) {
	for _, g := range r.history.Groups {
		r.repeat(ctx, r.newWorker(g).observe)
		for range workersPerGroup {
			r.repeat(ctx, r.newWorker(g).contend)
		}
	}
	for _, client := range r.clients {
		random := fork(r.random)
		r.repeat(ctx, func(ctx context.Context) {
			if err := r.counter.increment(ctx, client, random); r.unexcused(err) != nil {
				r.fail(err)
			}
		})
	}
}

// stop lets every client finish what it has begun.
func (r *round) stop() {
	r.stopping.Store(true)
	r.load.Wait()
}

// proveProgress takes every name, and waits until every watch has shown that. The watches are then complete.
func (r *round) proveProgress(ctx context.Context) error {
	for _, g := range r.history.Groups {
		owner := r.newWorker(g).probe(ctx)
		for _, s := range r.history.Streams {
			err := s.await(ctx, "the last grant, to "+owner, func(changes []rubicon.Change) bool {
				return showsHolder(changes, g[0], owner) && showsHolder(changes, g[1], owner)
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}
