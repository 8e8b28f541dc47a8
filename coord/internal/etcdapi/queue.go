package etcdapi

import (
	"context"
	"errors"
	"fmt"
	"time"

	"rubicon/coord/internal/keys"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/keys/mvcc"
)

// sessionTTL is that of the lease which etcd grants to a contender that brings none.
const sessionTTL = time.Minute

// errOutOfQueue ends the wait of a contender whose key has gone.
var errOutOfQueue = errors.New("the contender's key is gone")

// queue is the contenders for one of etcd's locks or elections. Each has a key under a prefix, named after its lease,
// and the one that was created first holds. Package concurrency of etcd's client keeps the same keys, and so the
// two exclude each other.
type queue struct {
	*space
	prefix string
}

// contender is one key of a queue.
type contender struct {
	key            string
	created, lease int64
}

func (s *space) queue(name []byte) queue { return queue{s, string(name) + "/"} }

func (c contender) present() []mvcc.Condition {
	return []mvcc.Condition{{Span: mvcc.Span{Key: c.key}, Target: mvcc.CreateRevision, Number: c.created}}
}

// join puts a contender into the queue, or finds it there, and returns the revision at which it did.
func (q queue) join(ctx context.Context, lease int64, value string) (c contender, old mvcc.Entry, revision int64, err error) {
	if !q.mayRead(ctx, mvcc.Prefix(q.prefix)) {
		return c, old, 0, errDenied
	}
	if lease == 0 {
		granted, err := q.grant(ctx, 0, sessionTTL)
		if err != nil {
			return c, old, 0, err
		}
		lease = keyops.Number(granted.Lease.ID)
	}
	c = contender{key: fmt.Sprintf("%s%x", q.prefix, lease), lease: lease}
	// The outcome must be learnt even if the client has left, or its key would block the queue.
	result, err := q.transact(context.WithoutCancel(ctx), &mvcc.Txn{
		If: c.present(), Then: []mvcc.Op{q.put(c, value)}, Else: []mvcc.Op{{Kind: mvcc.Get, Span: mvcc.Span{Key: c.key}}},
	}, false)
	if err != nil {
		return c, old, 0, err
	}
	c.created = result.Revision
	for old = range result.Ops[0].Entries.All() {
		c.created = old.CreateRevision
	}
	return c, old, result.Revision, nil
}

func (q queue) put(c contender, value string) mvcc.Op {
	return mvcc.Op{Kind: mvcc.Put, Span: mvcc.Span{Key: c.key}, Value: value, Lease: keyops.Numbered(q.name, c.lease), IgnoreLease: c.lease == 0}
}

// proclaim changes the value of a contender that is still in the queue.
func (q queue) proclaim(ctx context.Context, c contender, value string) (revision int64, err error) {
	result, err := q.transact(ctx, &mvcc.Txn{If: c.present(), Then: []mvcc.Op{q.put(c, value)}}, false)
	if err != nil {
		return 0, err
	}
	if !result.Succeeded() {
		return 0, errOutOfQueue
	}
	return result.Revision, nil
}

func (q queue) leave(ctx context.Context, c contender) (revision int64, err error) {
	result, err := q.transact(ctx, &mvcc.Txn{If: c.present(), Then: []mvcc.Op{{Kind: mvcc.Delete, Span: mvcc.Span{Key: c.key}}}}, false)
	if err != nil {
		return 0, err
	}
	return result.Revision, nil
}

// withdraw takes a contender out of the queue unless it is first. Another call with the same lease, on any node, may
// have told the client that it holds.
func (q queue) withdraw(ctx context.Context, c contender) error {
	unlessFirst := &mvcc.Txn{
		If:   []mvcc.Condition{{Span: mvcc.Prefix(q.prefix), Target: mvcc.CreateRevision, Relation: mvcc.Greater, Number: c.created - 1}},
		Else: []mvcc.Op{{Kind: mvcc.Delete, Span: mvcc.Span{Key: c.key}}},
	}
	_, err := q.transact(ctx, &mvcc.Txn{If: c.present(), Then: []mvcc.Op{{Kind: mvcc.Nested, Txn: unlessFirst}}}, false)
	return err
}

// awaitTurn returns a revision at which the contender was first. If it fails, the contender withdraws.
func (q queue) awaitTurn(ctx context.Context, c contender) (revision int64, err error) {
	defer func() {
		if err != nil {
			_ = q.withdraw(context.WithoutCancel(ctx), c) // failing that, the key goes with its lease
		}
	}()
	for {
		var ahead, own mvcc.Entry
		selected, revision, err := q.read(ctx, mvcc.Prefix(q.prefix), 0, false)
		if err != nil {
			return 0, err
		}
		for e := range selected.All() {
			if e.Key == c.key {
				own = e
			} else if e.CreateRevision < c.created && e.CreateRevision > ahead.CreateRevision {
				ahead = e
			}
		}
		switch {
		case own.CreateRevision != c.created:
			return 0, errOutOfQueue
		case !ahead.Exists():
			return revision, nil
		}
		if err := q.until(ctx, mvcc.Span{Key: ahead.Key}, revision, func(e mvcc.Entry) bool { return !e.Exists() }); err != nil {
			return 0, err
		}
	}
}

// first returns the entry of the contender that holds, or the zero Entry.
func (q queue) first(ctx context.Context) (first mvcc.Entry, revision int64, err error) {
	selected, revision, err := q.read(ctx, mvcc.Prefix(q.prefix), 0, false)
	if err != nil {
		return first, 0, err
	}
	for e := range selected.All() {
		if !first.Exists() || e.CreateRevision < first.CreateRevision {
			first = e
		}
	}
	return first, revision, nil
}

// observe reports each value of each holder in turn, until that fails.
func (q queue) observe(ctx context.Context, report func(holder mvcc.Entry, revision int64) error) error {
	for {
		holder, revision, err := q.first(ctx)
		if err == nil && !holder.Exists() {
			err = q.until(ctx, mvcc.Prefix(q.prefix), revision, func(e mvcc.Entry) bool {
				holder, revision = e, e.ModRevision
				return e.Exists()
			})
		}
		if err != nil {
			return err
		}
		if !holder.Exists() {
			continue
		}
		failed := report(holder, revision)
		if failed == nil {
			err = q.until(ctx, mvcc.Span{Key: holder.Key}, revision, func(e mvcc.Entry) bool {
				if e.Exists() {
					failed = report(e, e.ModRevision)
				}
				return !e.Exists() || failed != nil
			})
		}
		if failed != nil {
			return failed
		} else if err != nil {
			return err
		}
	}
}

// until passes on the changes after a revision until done says so, or they have been compacted.
func (q queue) until(ctx context.Context, span mvcc.Span, after int64, done func(mvcc.Entry) bool) error {
	changes, err := q.follow(ctx, span, after+1)
	if err != nil {
		return err
	}
	defer changes.Close()
	for {
		events, _, err := changes.Poll()
		if _, compacted := errors.AsType[keys.CompactedError](err); compacted {
			return nil
		} else if err != nil {
			return q.translate(ctx, err)
		}
		for _, e := range events {
			if done(e.Entry) {
				return nil
			}
		}
		if len(events) == 0 {
			if err := await(ctx, changes); err != nil {
				return err
			}
		}
	}
}
