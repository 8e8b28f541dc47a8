package httpapi

import (
	"context"

	"rubicon/coord/api"
)

func putKeyCall(x *exchange, r *api.SessionRequest) error     { return fromBody(x, &r.PutKey) }
func deleteKeysCall(x *exchange, r *api.SessionRequest) error { return fromBody(x, &r.DeleteKeys) }
func addKeyCall(x *exchange, r *api.SessionRequest) error     { return fromBody(x, &r.AddKey) }
func txnCall(x *exchange, r *api.SessionRequest) error        { return fromBody(x, &r.Txn) }

func getKeysCall(x *exchange, r *api.SessionRequest) error {
	req := new(api.GetKeysRequest)
	r.GetKeys = req
	return x.decodeQuery(filled(textParameter("space", &req.Space)),
		filled(textParameter("key", &req.Key)), filled(base64Parameter("key_base64", &req.KeyBase64)),
		textParameter("prefix", &req.Prefix), base64Parameter("prefix_base64", &req.PrefixBase64),
		numberParameter("limit", &req.Limit), textParameter("after", &req.After),
		numberParameter("revision", &req.Revision), flagParameter("stale", &req.Stale))
}

func serveKeyWatch(x *exchange) error {
	var req api.WatchKeysRequest
	var told int64
	state := true
	after := parameter{"after", func(text string) (err error) {
		told, err = parseInt[int64](text)
		req.After = new(told)
		return err
	}}
	err := x.decodeQuery(filled(textParameter("space", &req.Space)),
		filled(textParameter("key", &req.Key)), filled(base64Parameter("key_base64", &req.KeyBase64)),
		textParameter("prefix", &req.Prefix), base64Parameter("prefix_base64", &req.PrefixBase64),
		after, flagParameter("state", &state), flagParameter("previous", &req.Previous))
	if err != nil {
		return err
	}
	req.SkipState = !state
	watcher, err := x.client.WatchKeys(x.r.Context(), req)
	if err != nil {
		return err
	}
	defer watcher.Close()
	feed[api.KeyWatchMessage]{
		x: x,
		next: func(ctx context.Context) (*api.KeyWatchMessage, int, error) {
			m, err := watcher.Next(ctx)
			return &m, x.client.CensorKeys(&m), err
		},
		sent: func(m *api.KeyWatchMessage) *api.Error {
			if !m.More {
				told = m.Revision
			}
			return endOf(m.Type, m.Code, m.Message)
		},
		last: func(why *api.Error) *api.KeyWatchMessage {
			return &api.KeyWatchMessage{Type: api.WatchError, Revision: told, Code: why.Code, Message: why.Message}
		},
	}.serve()
	return nil
}
