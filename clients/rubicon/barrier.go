package rubicon

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"rubicon/coord/api"
)

const (
	// MaxBarrierCount is the most callers that a barrier can wait for.
	MaxBarrierCount = 10_000
	// departureLimit bounds the leaving of a barrier, for which the caller's context may be too late.
	departureLimit = 5 * time.Second
)

// errUncounted says that a caller's key went before its round was full.
var errUncounted = errors.New("the place at the barrier was lost")

// Barrier returns once count callers have come to this name, in all of them. Later callers make up the next round, so
// the name can be used again at once. All must give the same count, or they get [ErrLimitMismatch].
//
// A caller that gives up no longer counts; if its round fills just as it does, it gets nil like the others. One that
// dies counts until its lease runs out. One that has come waits out any outage. The keys are under name + "/.barrier/".
func (s *Space) Barrier(ctx context.Context, name string, count int, options ...PresenceOption) error {
	switch {
	case name == "":
		return api.Errorf(api.CodeInvalid, "the name of the barrier is empty")
	case count < 1 || count > MaxBarrierCount:
		return api.Errorf(api.CodeInvalid, "a barrier's count must be from 1 to %d, not %d", MaxBarrierCount, count)
	}
	b := &barrier{space: s, name: name, prefix: name + "/.barrier/", count: count, presence: newPresence(options)}
	b.gate, b.callers = b.prefix+"gate", b.prefix+"callers/"
	waiting := ctx
	if b.wait != forever {
		var cancel context.CancelFunc
		waiting, cancel = context.WithTimeout(ctx, b.wait)
		defer cancel()
	}
	err := b.visit(ctx, waiting)
	for failures := 0; b.arrival != 0 && (errors.Is(err, errUncounted) || isPassing(err)); failures++ {
		if !sleep(waiting, backoff(failures)) || waiting.Err() != nil {
			err = waiting.Err()
			break
		}
		err = b.visit(ctx, waiting)
	}
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return api.Errorf(api.CodeBusy, "only %d of %d had come to the barrier %s after %v", b.present, count, api.Quote(name), b.wait)
	}
	return err
}

// isPassing reports whether the same steps may succeed a little later.
func isPassing(err error) bool {
	return isOutage(err) || errors.Is(err, ErrTooMany) || errors.Is(err, ErrLeaseGone)
}

// barrier is one caller's view of a barrier. Each caller has a key on a lease. The gate is a key that holds a revision:
// the callers whose keys were created up to then, and existed when it was written, have passed. The last caller of a
// round writes it, on condition that nobody has written it meanwhile, as all do who give up. Each caller reads all of
// the history since its arrival, so it learns the truth however late it looks.
type barrier struct {
	space                       *Space
	name, prefix, gate, callers string
	count                       int
	presence

	key     string
	arrival int64 // the revision at which key was created
	entries map[string]Entry
	present int // how many waited at the last look
}

// visit takes a place and waits until waiting ends.
func (b *barrier) visit(ctx, waiting context.Context) error {
	lease, err := b.space.client.NewLease(ctx, b.ttl)
	if err != nil {
		return err
	}
	b.key = b.callers + lease.ID()
	arrival, err := b.space.Put(ctx, b.key, strconv.Itoa(b.count), OnLease(lease.ID()))
	if err == nil {
		b.arrival = arrival
		err = b.await(ctx, waiting)
	}
	leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), departureLimit)
	defer cancel()
	if b.leave(leaving, err != nil) {
		err = nil
	}
	_ = lease.Revoke(leaving) // or it runs out
	return err
}

func (b *barrier) await(ctx, waiting context.Context) error {
	if err := persist(waiting, func() error { return b.load(ctx) }); err != nil {
		return err
	}
	if first := b.waiters()[0]; first.Value != strconv.Itoa(b.count) {
		return api.Errorf(api.CodeLimitMismatch, "those at the barrier %s wait for a count of %s, not %d: give all the same",
			api.Quote(b.name), api.Quote(first.Value), b.count)
	}
	if opened, err := b.open(ctx, waiting); opened || err != nil {
		return err
	}
	for change, err := range b.space.WatchPrefix(waiting, b.prefix, AfterRevision(b.arrival), patiently) {
		if err != nil {
			return err
		}
		for _, event := range change.Events {
			switch {
			case event.Key == b.gate && gateOf(event.KeyEntry) >= b.arrival:
				return nil
			case event.Key == b.key && event.Kind == EventDeleted:
				return errUncounted
			}
		}
		change.apply(b.entries)
		if _, found := b.entries[b.key]; !found {
			return api.Errorf(api.CodeCompacted, "this caller was away from the barrier %s for too long to learn whether it counted", api.Quote(b.name))
		}
		if gateOf(b.entries[b.gate]) >= b.arrival {
			return nil
		}
		if opened, err := b.open(ctx, waiting); opened || err != nil {
			return err
		}
	}
	return nil // not reached: a watch ends with an error
}

// load reads the barrier as it was when this caller came.
func (b *barrier) load(ctx context.Context) error {
	b.entries = map[string]Entry{}
	for entry, err := range b.space.All(ctx, b.prefix, AtRevision(b.arrival)) {
		if err != nil {
			return err
		}
		b.entries[entry.Key] = entry
	}
	if gate, found := b.entries[b.gate]; found && (gateOf(gate) < 0 || gateOf(gate) >= b.arrival) || b.entries[b.key].Key == "" {
		return api.Errorf(api.CodeInvalid, "the key %s was not written by a barrier: delete it", api.Quote(b.gate))
	}
	return nil
}

// gateOf is 0 for a gate that is missing, and negative for one that is no number.
func gateOf(gate Entry) int64 {
	revision, err := strconv.ParseInt(cmp.Or(gate.Value, "0"), 10, 64)
	if err != nil {
		return -1
	}
	return revision
}

// waiters are those who have not passed, in the order of their arrival.
func (b *barrier) waiters() []Entry {
	var waiters []Entry
	passed := gateOf(b.entries[b.gate])
	for key, entry := range b.entries {
		if strings.HasPrefix(key, b.callers) && entry.CreateRevision > passed {
			waiters = append(waiters, entry)
		}
	}
	slices.SortFunc(waiters, func(a, b Entry) int { return cmp.Compare(a.CreateRevision, b.CreateRevision) })
	return waiters
}

// open lets the round pass, if this caller completes it.
func (b *barrier) open(ctx, waiting context.Context) (opened bool, err error) {
	waiters := b.waiters()
	b.present = min(len(waiters), b.count)
	if len(waiters) < b.count || waiters[b.count-1].Key != b.key {
		return false, nil
	}
	txn := Txn{
		If:   []Condition{ModRevisionIs(b.gate, b.entries[b.gate].ModRevision)},
		Then: []Op{OpPut(b.gate, strconv.FormatInt(b.arrival, 10))},
	}
	// A lease that runs out does not write the gate. Where there is no room for all, one that does so this instant counts.
	for _, waiter := range waiters[max(b.count-api.MaxKeyOps+1, 0):b.count] {
		txn.If = append(txn.If, Exists(waiter.Key))
	}
	err = persist(waiting, func() error {
		outcome, err := b.space.Txn(ctx, txn)
		opened = outcome.Succeeded
		return err
	})
	return opened, err
}

// leave gives the place up, and reports whether its round had passed by then. The last to leave removes the gate.
func (b *barrier) leave(ctx context.Context, givingUp bool) (passed bool) {
	look := OpGet(b.gate)
	if givingUp {
		look = OpAdd(b.gate, 0)
	}
	outcome, err := b.space.Txn(ctx, Txn{Then: []Op{OpGet(b.key), look, OpDelete(b.key), OpList(b.callers, 1)}})
	if err != nil || len(outcome.Results) != 4 || outcome.Results[1].Entry == nil {
		return false
	}
	own, gate, others := outcome.Results[0].Entry, *outcome.Results[1].Entry, outcome.Results[3].Keys
	if len(others) == 0 {
		_, _ = b.space.Delete(ctx, b.gate, If(ModRevisionIs(b.gate, gate.ModRevision))) // one that stays does no harm
	}
	return own != nil && own.CreateRevision <= gateOf(gate) && gateOf(gate) < gate.ModRevision
}

// persist tries again through an outage, until waiting ends.
func persist(waiting context.Context, try func() error) error {
	for failures := 1; ; failures++ {
		if err := try(); !isPassing(err) {
			return err
		}
		if !sleep(waiting, backoff(failures)) {
			return waiting.Err()
		}
	}
}
