package rubicon

import (
	"cmp"
	"context"
	"net/http"

	"github.com/go-json-experiment/json"

	"rubicon/coord/api"
)

// bulkWrite is the size of JSON from which a write gets a connection of its own, where it cannot hold up renewals.
const bulkWrite = api.MaxBody / 2

// A WriteOption shapes a put, a delete or an add.
type WriteOption func(*writing)

type writing struct {
	conditions []Condition
	lease      string
	mistake    error
}

// If lets the write happen only if all conditions hold. Otherwise it fails with [ErrNotHeld] for one on a lock, and
// with [ErrConditionFailed] for one on a key.
func If(conditions ...Condition) WriteOption {
	return func(w *writing) { w.conditions = append(w.conditions, conditions...) }
}

// Guard lets the write happen only while the cluster has all locks of the hold, or else fails it with [ErrNotHeld]. That
// is judged in the same step as the write, so a holder that was frozen past its lease cannot write.
func Guard(hold *Hold) WriteOption { return If(hold.Conditions()...) }

// OnLease makes a put's key go when the lease with that id ends: see [Lease.ID] and [Hold.LeaseID].
func OnLease(id string) WriteOption {
	return func(w *writing) {
		if id == "" {
			w.mistake = api.Errorf(api.CodeInvalid, "the lease id is empty")
		}
		w.lease = id
	}
}

func newWriting(options []WriteOption) writing {
	var w writing
	for _, option := range options {
		option(&w)
	}
	return w
}

func (w writing) refuseLease() error {
	if w.lease != "" {
		return api.Errorf(api.CodeInvalid, "only a put can hang a key on a lease")
	}
	return w.mistake
}

// Put sets a key, and returns the new revision. Without [OnLease], the key leaves the lease that it had.
func (s *Space) Put(ctx context.Context, key, value string, options ...WriteOption) (revision int64, err error) {
	w := newWriting(options)
	request := &api.PutKeyRequest{Space: s.name, Key: key, Value: &value, Lease: w.lease, If: w.conditions, Retry: newRetry()}
	if err := cmp.Or(w.mistake, request.Normalize()); err != nil {
		return 0, err
	}
	put := &call{request: api.SessionRequest{PutKey: request}, retry: &request.Retry}
	answer, err := writeKeys(ctx, s.client, put, "/v1/keys/put", request, &put.answer.Put)
	return answer.Revision, err
}

// Delete removes a key. A missing one is no error.
func (s *Space) Delete(ctx context.Context, key string, options ...WriteOption) (Deletion, error) {
	if key == "" {
		return Deletion{}, errNoKey
	}
	return s.delete(ctx, &api.DeleteKeysRequest{Key: key}, options)
}

// DeletePrefix removes the keys that start with prefix, in one revision. It refuses an empty prefix.
func (s *Space) DeletePrefix(ctx context.Context, prefix string, options ...WriteOption) (Deletion, error) {
	if prefix == "" {
		return Deletion{}, api.Errorf(api.CodeInvalid, "the prefix is empty: to delete every key of the space, use DeleteAll")
	}
	return s.delete(ctx, &api.DeleteKeysRequest{Prefix: prefix}, options)
}

// DeleteAll removes every key of the space.
func (s *Space) DeleteAll(ctx context.Context, options ...WriteOption) (Deletion, error) {
	return s.delete(ctx, &api.DeleteKeysRequest{All: true}, options)
}

func (s *Space) delete(ctx context.Context, request *api.DeleteKeysRequest, options []WriteOption) (Deletion, error) {
	w := newWriting(options)
	request.Space, request.If, request.Retry = s.name, w.conditions, newRetry()
	if err := cmp.Or(w.refuseLease(), request.Normalize()); err != nil {
		return Deletion{}, err
	}
	deletion := &call{request: api.SessionRequest{DeleteKeys: request}, retry: &request.Retry}
	return writeKeys(ctx, s.client, deletion, "/v1/keys/delete", request, &deletion.answer.Deleted)
}

// Add adds to the decimal number in a key, and returns the entry with the sum. A missing key counts as 0. Other text, or
// a sum past ±2^53, gives [ErrInvalid].
func (s *Space) Add(ctx context.Context, key string, by int64, options ...WriteOption) (Entry, error) {
	w := newWriting(options)
	request := &api.AddKeyRequest{Space: s.name, Key: key, By: &by, If: w.conditions, Retry: newRetry()}
	if err := cmp.Or(w.refuseLease(), request.Normalize()); err != nil {
		return Entry{}, err
	}
	add := &call{request: api.SessionRequest{AddKey: request}, retry: &request.Retry}
	return writeKeys(ctx, s.client, add, "/v1/keys/add", request, &add.answer.Entry)
}

// Txn runs Then if all conditions hold, and otherwise Else, in one step. A condition that fails, also one on a lock,
// is no error: look at Succeeded. Space and Request may be left empty.
func (s *Space) Txn(ctx context.Context, txn Txn) (TxnOutcome, error) {
	if txn.Space != "" && txn.Space != s.name {
		return TxnOutcome{}, api.Errorf(api.CodeInvalid, "the transaction names the space %s, but is sent to %s", api.Quote(txn.Space), api.Quote(s.name))
	}
	txn.Space = s.name
	if txn.Request == "" {
		txn.Retry = newRetry()
	}
	if err := txn.Normalize(); err != nil {
		return TxnOutcome{}, err
	}
	step := &call{request: api.SessionRequest{Txn: &txn}, retry: &txn.Retry}
	return writeKeys(ctx, s.client, step, "/v1/keys/txn", &txn, &step.answer.Txn)
}

// writeKeys runs a call, whose answer will have the result, or posts its request to path if that is large.
func writeKeys[R, T any](ctx context.Context, c *Client, write *call, path string, request *R, result **T) (none T, err error) {
	if body, err := json.Marshal(request); err == nil && len(body) >= bulkWrite {
		return post[T](ctx, c, path, request, write.retry)
	}
	if err := c.do(ctx, write); err != nil {
		return none, err
	}
	return **result, nil
}

// post sends a write over plain HTTP, to one node at a time, and again under the same id if a node fails.
func post[T, R any](ctx context.Context, c *Client, path string, request *R, retry *api.Retry) (answer T, err error) {
	uncertain := false
	for failures := 0; failures <= 2*len(c.endpoints) && sleep(ctx, backoff(failures)); failures++ {
		var node *endpoint
		if node, err = c.readyNode(ctx); err != nil {
			break
		}
		retry.Attempt++
		answer, err = postTo[T](ctx, c, node, path, request)
		if err == nil || isRefusal(err) {
			return answer, err
		}
		code := codeOf(err)
		uncertain = uncertain || code != api.CodeUnavailable && code != api.CodeTooMany
		if code != api.CodeTooMany {
			node.failed(err)
		}
	}
	switch interruption := c.interruption(ctx); {
	case interruption != nil && uncertain:
		return answer, inDoubt(interruption)
	case uncertain:
		return answer, c.endpoints.outage(true)
	default:
		return answer, cmp.Or(interruption, err)
	}
}

func postTo[T, R any](ctx context.Context, c *Client, node *endpoint, path string, request *R) (none T, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return none, err
	}
	ctx, release := c.bind(ctx)
	defer release()
	ctx, cancel := context.WithTimeout(ctx, longestCall)
	defer cancel()
	return exchange[T](ctx, c.transport, c.transport.http, http.MethodPost, node.url(path, nil), body)
}
