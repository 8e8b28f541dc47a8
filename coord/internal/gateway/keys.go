package gateway

import (
	"cmp"
	"context"
	"slices"

	"rubicon/coord/api"
	"rubicon/coord/internal/access"
	"rubicon/coord/internal/keys"
	"rubicon/coord/internal/keys/mvcc"
)

const (
	// OpBytes is what a condition or an operation adds to the bytes of a write, for the time that it takes the loop.
	OpBytes = 512
	// entryBytes is about what an entry adds to its key and value in an answer.
	entryBytes = 100
)

func spanOf(key, prefix string) mvcc.Span {
	if key != "" {
		return mvcc.Span{Key: key}
	}
	return mvcc.Prefix(prefix)
}

func mayPut(c *Call) error { return c.mayRun(c.PutKey.Space, c.PutKey.If, api.TxnOp{Put: c.PutKey}) }
func mayAdd(c *Call) error { return c.mayRun(c.AddKey.Space, c.AddKey.If, api.TxnOp{Add: c.AddKey}) }
func mayTxn(c *Call) error {
	return cmp.Or(c.mayRun(c.Txn.Space, c.Txn.If, slices.Concat(c.Txn.Then, c.Txn.Else)...), c.client.Bearer.RequireSpace(c.Txn.Space))
}

func mayDelete(c *Call) error {
	return c.mayRun(c.DeleteKeys.Space, c.DeleteKeys.If, api.TxnOp{Delete: c.DeleteKeys})
}

func mayGet(c *Call) error {
	c.size = c.GetKeys.Limit
	return c.client.Bearer.RequireKeys(access.Read, c.GetKeys.Space, spanOf(c.GetKeys.Key, c.GetKeys.Prefix))
}

// mayRun checks each condition and operation, whether or not it will be reached, and weighs the call as it goes.
func (c *Call) mayRun(space string, conditions []api.Condition, ops ...api.TxnOp) (err error) {
	need := func(right access.Right, key, prefix string, value *string) {
		err = cmp.Or(err, c.client.Bearer.RequireKeys(right, space, spanOf(key, prefix)))
		c.weight += OpBytes + len(key) + len(prefix)
		if value != nil {
			c.weight += len(*value)
		}
	}
	for _, condition := range conditions {
		if condition.Lock != "" {
			err = cmp.Or(err, c.client.Bearer.Require(access.Read, condition.Lock))
			c.weight += OpBytes
		} else {
			need(access.Read, condition.Key, "", condition.Value)
		}
	}
	for _, op := range ops {
		switch {
		case op.Put != nil:
			need(access.Write, op.Put.Key, "", op.Put.Value)
		case op.Add != nil:
			need(access.Write, op.Add.Key, "", nil)
		case op.Delete != nil:
			need(access.Write, op.Delete.Key, op.Delete.Prefix, nil)
		default:
			need(access.Read, op.Get.Key, op.Get.Prefix, nil)
			c.size += op.Get.Limit
		}
	}
	return err
}

func rangeSize(c *Call) int { return c.size }

func getKeys(c *Call, req api.GetKeysRequest) {
	if req.Key != "" {
		c.service.GetKey(c.client.Caller, req, then(c, gotEntry))
	} else {
		c.service.ListKeys(c.client.Caller, req, later(c, gotKeys))
	}
}

func txn(c *Call, req api.TxnRequest) { c.service.Txn(c.client.Caller, req, later(c, gotTxn)) }

// later is then for a result that has yet to be worked out. If it has a large range, that is done off the loop, and
// the call keeps its turn until it is back.
func later[A any](c *Call, got func(*Call, *A)) func(keys.Later[A], *api.Error) {
	return func(workOut keys.Later[A], failure *api.Error) {
		switch g := c.client.gateway; {
		case failure != nil:
			c.finish(failure)
		case c.size <= smallRead:
			then(c, got)(workOut(), nil)
		default:
			go func() {
				g.BeginBuilding()
				result := workOut()
				g.EndBuilding()
				g.Node.Do(func(*svc) { then(c, got)(result, nil) })
			}()
		}
	}
}

func gotPut(c *Call, put *api.KeyPut)              { c.Answer.Put = put }
func gotDeleted(c *Call, deleted *api.KeysDeleted) { c.Answer.Deleted = deleted }
func gotEntry(c *Call, entry *api.KeyEntry) {
	c.Answer.Entry, c.Bytes = entry, c.client.censorKey(entry)
}

func gotKeys(c *Call, page *api.KeyPage) {
	c.Answer.Keys, c.Bytes, c.Entries = page, c.client.censorKeys(page.Keys), len(page.Keys)
}

func gotTxn(c *Call, txn *api.Txn) {
	c.Answer.Txn = txn
	for _, result := range txn.Results {
		c.Bytes += c.client.censorKey(result.Entry) + c.client.censorKeys(result.Keys)
		c.Entries += len(result.Keys)
	}
}

// WatchKeys opens a watch. Its messages must pass CensorKeys.
func (cl *Client) WatchKeys(ctx context.Context, req api.WatchKeysRequest) (*keys.Watcher, error) {
	if err := req.Normalize(); err != nil {
		return nil, err
	}
	if err := cl.Bearer.RequireKeys(access.Read, req.Space, spanOf(req.Key, req.Prefix)); err != nil {
		return nil, err
	}
	return Ask(ctx, cl, WatchKeys, func(s *svc, done func(*keys.Watcher, *api.Error)) { s.WatchKeys(cl.Caller, req, done) })
}

// CensorKeys takes out other tenants' leases. Like the two below, it returns about how many bytes there are to send.
func (cl *Client) CensorKeys(m *api.KeyWatchMessage) (bytes int) {
	for i := range m.Events {
		bytes += cl.censorKey(&m.Events[i].KeyEntry) + cl.censorKey(m.Events[i].Previous)
	}
	return bytes + cl.censorKeys(m.Keys)
}

func (cl *Client) censorKeys(entries []api.KeyEntry) (bytes int) {
	for i := range entries {
		bytes += cl.censorKey(&entries[i])
	}
	return bytes
}

func (cl *Client) censorKey(entry *api.KeyEntry) (bytes int) {
	if entry == nil {
		return 0
	}
	cl.hideLease(&entry.Lease, entry.Tenant)
	return entryBytes + len(entry.Key) + len(entry.Value)
}
