package keys

import (
	"errors"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/proposer"
)

// calls answers Rubicon's own calls.
type calls struct{ *base }

// PutKey writes a key.
func (s calls) PutKey(c proposer.Caller, req api.PutKeyRequest, done func(api.KeyPut, *api.Error)) {
	one := api.TxnRequest{Space: req.Space, If: req.If, Then: []api.TxnOp{{Put: &req}}, Retry: req.Retry}
	writeOne(s, c, one, done, func(result *mvcc.Result) api.KeyPut { return api.KeyPut{Revision: result.Revision} })
}

// DeleteKeys deletes a key, or all with a prefix.
func (s calls) DeleteKeys(c proposer.Caller, req api.DeleteKeysRequest, done func(api.KeysDeleted, *api.Error)) {
	one := api.TxnRequest{Space: req.Space, If: req.If, Then: []api.TxnOp{{Delete: &req}}, Retry: req.Retry}
	writeOne(s, c, one, done, func(result *mvcc.Result) api.KeysDeleted {
		return api.KeysDeleted{Revision: result.Revision, Deleted: result.Ops[0].Deleted}
	})
}

// AddKey adds to a counter.
func (s calls) AddKey(c proposer.Caller, req api.AddKeyRequest, done func(api.KeyEntry, *api.Error)) {
	one := api.TxnRequest{Space: req.Space, If: req.If, Then: []api.TxnOp{{Add: &req}}, Retry: req.Retry}
	writeOne(s, c, one, done, func(result *mvcc.Result) api.KeyEntry {
		entry := *s.presenter(c).one(result.Ops[0].Entries)
		entry.Revision = result.Revision
		return entry
	})
}

// writeOne runs a transaction for which a failed condition is an error.
func writeOne[T any](s calls, c proposer.Caller, req api.TxnRequest, done func(T, *api.Error), present func(*mvcc.Result) T) {
	if len(req.If) > 1 {
		req.If = guardsFirst(req.If)
	}
	s.write(c, req, func(result *mvcc.Result, err *api.Error) {
		switch {
		case err != nil:
			done(*new(T), err)
		case result.Succeeded():
			done(present(result), nil)
		default:
			done(*new(T), conditionFailed(req.If[result.Failed], result.Revision))
		}
	})
}

// Txn runs a transaction.
func (s calls) Txn(c proposer.Caller, req api.TxnRequest, done func(Later[api.Txn], *api.Error)) {
	s.write(c, req, func(result *mvcc.Result, err *api.Error) {
		if err != nil {
			done(nil, err)
			return
		}
		p := s.presenter(c)
		done(func() api.Txn { return p.txn(req, result) }, nil)
	})
}

func (s calls) write(c proposer.Caller, req api.TxnRequest, done func(*mvcc.Result, *api.Error)) {
	txn, err := translate(req)
	if err != nil {
		done(nil, err)
		return
	}
	spaces(s).Transact(c, req.Space, txn, req.Retry, func(reply Reply, err *api.Error) {
		switch {
		case err != nil:
			done(nil, err)
		case reply.Err == nil:
			done(reply.Result, nil)
		case reply.Result != nil:
			done(nil, api.Errorf(api.CodeCompacted, "this call has been run before, at revision %d, and what it read has since been compacted: "+
				"do not send it again", reply.Result.Revision))
		default:
			done(nil, s.explain(reply.Err, reply.Revision))
		}
	})
}

// GetKey answers with the entry of the request's key.
func (s calls) GetKey(c proposer.Caller, req api.GetKeysRequest, done func(api.KeyEntry, *api.Error)) {
	read(s.base, req.Space, req.Stale, done, func(space *keyops.Space) {
		found, revision, err := s.selectFrom(&space.View, req, mvcc.Span{Key: req.Key})
		switch entry := s.presenter(c).one(found); {
		case err != nil:
			done(api.KeyEntry{}, err)
		case entry == nil:
			done(api.KeyEntry{}, api.Errorf(api.CodeNotFound, "space %s has no key %s at revision %d", api.Quote(req.Space), api.Quote(req.Key), revision))
		default:
			entry.Revision = revision
			done(*entry, nil)
		}
	})
}

// ListKeys answers with a page of the keys that start with the request's prefix.
func (s calls) ListKeys(c proposer.Caller, req api.GetKeysRequest, done func(Later[api.KeyPage], *api.Error)) {
	span, err := spanToRead(&req)
	if err != nil {
		done(nil, err)
		return
	}
	read(s.base, req.Space, req.Stale, done, func(space *keyops.Space) {
		found, revision, err := s.selectFrom(space.Frozen(), req, span)
		if err != nil {
			done(nil, err)
			return
		}
		p := s.presenter(c)
		done(func() api.KeyPage {
			keys, more := p.page(found, req.Limit, new(api.MaxKeyPage))
			return api.KeyPage{Revision: revision, Keys: keys, Next: nextAfter(keys, more)}
		}, nil)
	})
}

// selectFrom also returns the revision that is read.
func (s calls) selectFrom(view *mvcc.View, req api.GetKeysRequest, span mvcc.Span) (mvcc.Selection, int64, *api.Error) {
	switch found, err := view.Select(span, req.Revision); {
	case req.Stale && errors.Is(err, mvcc.ErrFuture):
		return found, 0, api.Errorf(api.CodeUnavailable, "this node has only reached revision %d: read without stale, or again shortly", view.Revision())
	case err != nil:
		return found, 0, s.explain(err, view.Revision())
	case req.Revision > 0:
		return found, req.Revision, nil
	default:
		return found, view.Revision(), nil
	}
}
