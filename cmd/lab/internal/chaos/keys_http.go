package chaos

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"

	"rubicon/coord/api"
	"rubicon/coord/sim/keycheck"
)

// callKeys is the door of plain HTTP. Every write has a request id, and is repeated until it has an answer.
func (w *worker) callKeys(ctx context.Context, c *keycheck.Call) {
	attempts := &call{Kind: kindKeys}
	w.do(ctx, w.random, attempts, keyRequest(c))
	if c.Code = attempts.Code; c.Code != "" {
		return
	}
	if err := takeKeys(c, attempts.answer); err != nil {
		w.fail(fmt.Errorf("the answer to %v is %q: %w", c, attempts.answer, err))
		c.Code = api.CodeUnknown
	}
}

func keyRequest(c *keycheck.Call) request {
	refusals := []api.Code{api.CodeConditionFailed, api.CodeNotHeld, api.CodeLeaseGone}
	switch c.Kind {
	case keycheck.Put:
		body := *c.Op().Put
		body.If = c.Request.If
		return post("/v1/keys/put", &body, &body.Retry, refusals...)
	case keycheck.Delete:
		body := *c.Op().Delete
		body.If = c.Request.If
		return post("/v1/keys/delete", &body, &body.Retry, refusals...)
	case keycheck.Add:
		body := *c.Op().Add
		body.If = c.Request.If
		return post("/v1/keys/add", &body, &body.Retry, refusals...)
	case keycheck.Txn:
		body := c.Request
		return post("/v1/keys/txn", &body, &body.Retry, api.CodeLeaseGone, api.CodeCompacted)
	case keycheck.Grant:
		body := &api.GrantLeaseRequest{TTL: new(api.Duration(c.TTL))}
		return post("/v1/leases", body, &body.Retry)
	case keycheck.Renew:
		return leaseRequest(c.Lease, kindRenewLease)
	case keycheck.Show:
		return leaseRequest(c.Lease, kindShowLease)
	case keycheck.Revoke:
		return leaseRequest(c.Lease, kindRevoke)
	case keycheck.Lock:
		body := &api.AcquireRequest{Name: c.Name, TTL: new(api.Duration(c.TTL)), Wait: api.Wait(longestWait)}
		return post("/v1/locks/acquire", body, &body.Retry, api.CodeBusy, api.CodeLeaseGone)
	case keycheck.Unlock:
		body := &api.ReleaseRequest{Name: c.Name, Token: c.Token}
		return post("/v1/locks/release", body, &body.Retry)
	}
	return request{method: http.MethodGet, path: readPath(c.Op().Get), refusals: []api.Code{api.CodeNotFound, api.CodeCompacted}}
}

func readPath(read *api.GetKeysRequest) string {
	query := url.Values{"prefix": {read.Prefix}}
	if read.Key != "" {
		query = url.Values{"key": {read.Key}}
	}
	if read.Revision != 0 {
		query.Set("revision", fmt.Sprint(read.Revision))
	}
	if read.Stale {
		query.Set("stale", "true")
	}
	return "/v1/keys?" + query.Encode()
}

func takeKeys(c *keycheck.Call, body []byte) error {
	switch c.Kind {
	case keycheck.Txn:
		return json.Unmarshal(body, &c.Answer)
	case keycheck.Add, keycheck.Get:
		var entry api.KeyEntry
		err := json.Unmarshal(body, &entry)
		c.Took(entry.Revision, api.TxnResult{Entry: &entry})
		return err
	case keycheck.Put, keycheck.Delete, keycheck.List, keycheck.ListPast, keycheck.ListStale:
		var got struct {
			Revision int64 `json:"revision"`
			api.TxnResult
		}
		err := json.Unmarshal(body, &got)
		c.Took(got.Revision, got.TxnResult)
		return err
	}
	var got answer
	err := json.Unmarshal(body, &got)
	if c.Kind == keycheck.Grant {
		c.Lease = got.Lease
	}
	c.Token = cmp.Or(c.Token, got.Token)
	return err
}
