package etcdapi

import (
	"context"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/access"
	"rubicon/coord/internal/gateway"
	"rubicon/coord/internal/keys"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/service"
)

// space is the only way from the services to the node. It checks the caller's rights, and its errors are etcd's.
type space struct {
	*identity
	name    string
	gateway *gateway.Gateway
	sorting chan struct{} // a slot for each large sort
}

type (
	svc        = service.Service
	replyTaker = func(keys.Reply, *api.Error)
)

func (s *space) may(ctx context.Context, right access.Right, span mvcc.Span) bool {
	return callerOf(ctx).Bearer.RequireKeys(right, s.name, span) == nil
}

func (s *space) mayRead(ctx context.Context, span mvcc.Span) bool {
	return s.may(ctx, access.Read, span)
}

// ask makes one call on the loop, and counts it. size is that of a write to keys.
func ask[T any](ctx context.Context, s *space, kind *gateway.Kind, size int, start func(*svc, service.Caller, func(T, *api.Error))) (T, error) {
	client := callerOf(ctx).Client
	result, err := gateway.AskSized(ctx, client, kind, size, func(node *svc, done func(T, *api.Error)) { start(node, client.Caller, done) })
	s.gateway.Count(kind, api.AsError(err))
	if err != nil {
		return result, s.translate(ctx, err)
	}
	s.learn(ctx)
	return result, nil
}

// propose is ask for a call that the store may refuse.
func (s *space) propose(ctx context.Context, kind *gateway.Kind, size int, start func(*svc, service.Caller, replyTaker)) (keys.Reply, error) {
	reply, err := ask(ctx, s, kind, size, start)
	if err != nil {
		return reply, err
	}
	return reply, refusal(reply.Err)
}

func (s *space) view(ctx context.Context, stale bool) (*mvcc.View, error) {
	return ask(ctx, s, gateway.GetKeys, 0, func(node *svc, _ service.Caller, done func(*mvcc.View, *api.Error)) {
		node.ReadSpace(s.name, stale, done)
	})
}

// read selects a span as it was at a revision, and gives the present one.
func (s *space) read(ctx context.Context, span mvcc.Span, at int64, stale bool) (_ mvcc.Selection, revision int64, err error) {
	if !s.mayRead(ctx, span) {
		return mvcc.Selection{}, 0, errDenied
	}
	view, err := s.view(ctx, stale)
	if err != nil {
		return mvcc.Selection{}, 0, err
	}
	selected, err := view.Select(span, at)
	return selected, view.Revision(), refusal(err)
}

// transact runs a transaction. If it only reads, it needs no command, and may be stale.
func (s *space) transact(ctx context.Context, txn *mvcc.Txn, stale bool) (*mvcc.Result, error) {
	if err := txn.Check(); err != nil {
		return nil, refusal(err)
	}
	if bearer := callerOf(ctx).Bearer; bearer.RequireTxn(s.name, txn) != nil || bearer.RequireSpace(s.name) != nil {
		return nil, errDenied
	}
	if txn.ReadOnly() {
		view, err := s.view(ctx, stale)
		if err != nil {
			return nil, err
		}
		result, err := keyops.Query(view, txn)
		return result, refusal(err)
	}
	reply, err := s.propose(ctx, kindOf(txn), weigh(txn), func(node *svc, c service.Caller, done replyTaker) {
		node.Transact(c, s.name, txn, api.Retry{}, done)
	})
	return reply.Result, err
}

// weigh is what a transaction counts for in the admission.
func weigh(txn *mvcc.Txn) (size int) {
	for _, c := range txn.If {
		size += gateway.OpBytes + len(c.Key) + len(c.End) + len(c.Text)
	}
	for _, branch := range [...][]mvcc.Op{txn.Then, txn.Else} {
		for _, op := range branch {
			size += gateway.OpBytes + len(op.Key) + len(op.End) + len(op.Value)
			if op.Kind == mvcc.Nested {
				size += weigh(op.Txn)
			}
		}
	}
	return size
}

func kindOf(txn *mvcc.Txn) *gateway.Kind {
	switch alone := len(txn.If) == 0 && len(txn.Then) == 1; {
	case alone && txn.Then[0].Kind == mvcc.Put:
		return gateway.PutKey
	case alone && txn.Then[0].Kind == mvcc.Delete:
		return gateway.DeleteKeys
	}
	return gateway.Txn
}

// compact takes history from every key, and so needs the right to write them all.
func (s *space) compact(ctx context.Context, upTo int64) (revision int64, err error) {
	if !s.may(ctx, access.Write, mvcc.Prefix("")) {
		return 0, errDenied
	}
	reply, err := s.propose(ctx, gateway.Other, 0, func(node *svc, _ service.Caller, done replyTaker) { node.CompactSpace(s.name, upTo, done) })
	return reply.Revision, err
}

// revision is how far this node has come.
func (s *space) revision(ctx context.Context) (int64, error) {
	revision, err := gateway.Ask(ctx, callerOf(ctx).Client, gateway.Ping, func(node *svc, done func(int64, *api.Error)) {
		done(node.SpaceRevision(s.name), nil)
	})
	if err != nil {
		return 0, s.translate(ctx, err)
	}
	s.learn(ctx)
	return revision, nil
}

// follow opens a stream of the events from a revision on, or for 0 of those to come. The caller closes it.
func (s *space) follow(ctx context.Context, span mvcc.Span, start int64) (*keys.Stream, error) {
	if !s.mayRead(ctx, span) {
		return nil, errDenied
	}
	var after *int64
	if start > 0 {
		after = new(start - 1)
	}
	return ask(ctx, s, gateway.WatchKeys, 0, func(node *svc, _ service.Caller, done func(*keys.Stream, *api.Error)) {
		node.Follow(s.name, span, after, done)
	})
}

// await returns when a stream may have more events.
func await(ctx context.Context, changes *keys.Stream) error {
	if _, err := keys.Wait[struct{}](ctx, changes, nil); err != nil {
		return endOf(ctx)
	}
	return nil
}

// changeLease is propose for those who have a use for leases. Whose a lease is, the service checks.
func (s *space) changeLease(ctx context.Context, kind *gateway.Kind, start func(*svc, service.Caller, replyTaker)) (keys.Reply, error) {
	if bearer := callerOf(ctx).Bearer; bearer.RequireSomeWrite() != nil || bearer.RequireSpace(s.name) != nil {
		return keys.Reply{}, errDenied
	}
	return s.propose(ctx, kind, 0, start)
}

func (s *space) grant(ctx context.Context, id int64, ttl time.Duration) (keys.Reply, error) {
	return s.changeLease(ctx, gateway.GrantLease, func(node *svc, c service.Caller, done replyTaker) { node.GrantNumbered(c, s.name, id, ttl, done) })
}

func (s *space) renew(ctx context.Context, id int64) (keys.Reply, error) {
	return s.changeLease(ctx, gateway.RenewLease, func(node *svc, c service.Caller, done replyTaker) { node.RenewNumbered(c, s.name, id, done) })
}

func (s *space) revoke(ctx context.Context, id int64) (keys.Reply, error) {
	return s.changeLease(ctx, gateway.RevokeLease, func(node *svc, c service.Caller, done replyTaker) { node.RevokeNumbered(c, s.name, id, done) })
}

func (s *space) showLease(ctx context.Context, id int64, withKeys bool) (keys.LeaseInfo, error) {
	return ask(ctx, s, gateway.ShowLease, 0, func(node *svc, c service.Caller, done func(keys.LeaseInfo, *api.Error)) {
		node.ShowNumbered(c, s.name, id, withKeys, done)
	})
}

func (s *space) listLeases(ctx context.Context) ([]int64, error) {
	list, err := ask(ctx, s, gateway.GetKeys, 0, func(node *svc, c service.Caller, done func(keys.Later[[]int64], *api.Error)) {
		node.ListNumbered(c, s.name, done)
	})
	if err != nil {
		return nil, err
	}
	return list(), nil
}
