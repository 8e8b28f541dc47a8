package service

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/coord/internal/keys"
)

// newKeyCluster holds every operation against its footprint.
func newKeyCluster(t tester, config Config) (c *cluster, a, b, d *node) {
	config.Trace = func(declared, used caesar.Footprint) {
		for _, u := range used {
			if !slices.ContainsFunc(declared, func(d caesar.Touch) bool {
				return (d.Exclusive || !u.Exclusive) && (d.Key == u.Key && !u.Prefix || d.Prefix && strings.HasPrefix(u.Key, d.Key))
			}) {
				t.Fatalf("an operation used %+v, and declared only %+v", u, declared)
			}
		}
	}
	return newCluster(t, config, config, config)
}

func (n *node) putKey(req api.PutKeyRequest) *answer[api.KeyPut] {
	return call(n, n.PutKey, nobody, req)
}

func (n *node) put(key, value string, conditions ...api.Condition) *answer[api.KeyPut] {
	return n.putKey(api.PutKeyRequest{Key: key, Value: &value, If: conditions})
}

func (n *node) putOn(lease, space, key string) *answer[api.KeyPut] {
	return n.putKey(api.PutKeyRequest{Space: space, Key: key, Value: new(""), Lease: lease})
}

func (n *node) get(key string) *answer[api.KeyEntry] { return n.getAt(key, 0) }

func (n *node) getAt(key string, revision int64) *answer[api.KeyEntry] {
	return call(n, n.GetKey, nobody, api.GetKeysRequest{Key: key, Revision: revision})
}

func (n *node) del(key string) *answer[api.KeysDeleted] {
	return call(n, n.DeleteKeys, nobody, api.DeleteKeysRequest{Key: key})
}

func (n *node) add(key string, retry api.Retry) *answer[api.KeyEntry] {
	return call(n, n.AddKey, nobody, api.AddKeyRequest{Key: key, Retry: retry})
}

func (n *node) listKeys(req api.GetKeysRequest) api.KeyPage {
	return call(n, n.ListKeys, nobody, req).ok()()
}

func (n *node) watchKeys(req api.WatchKeysRequest) *keys.Watcher {
	return call(n, n.WatchKeys, nobody, req).ok()
}

func guard(g api.Grant) api.Condition { return api.Condition{Lock: g.Name, Token: g.Token} }

// begin starts a call that has no request type.
func begin[T any](n *node, start func(done func(T, *api.Error))) *answer[T] {
	a := &answer[T]{cluster: n.cluster}
	start(a.take)
	return a
}

func (n *node) compact(revision int64) keys.Reply {
	return begin(n, func(done func(keys.Reply, *api.Error)) { n.CompactSpace(api.DefaultSpace, revision, done) }).ok()
}

func (n *node) grantNumbered(number int64, ttl time.Duration) *answer[keys.Reply] {
	return begin(n, func(done func(keys.Reply, *api.Error)) { n.GrantNumbered(nobody, api.DefaultSpace, number, ttl, done) })
}

// ready returns the messages that a watcher has now, but for progress.
func ready(w *keys.Watcher) (messages []api.KeyWatchMessage) {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	for {
		m, err := w.Next(ended)
		if err != nil {
			return messages
		}
		if m.Type != api.WatchProgress {
			messages = append(messages, m)
		}
	}
}

// heard puts what is ready in a line, such as "state@2 a; events@3 put:b".
func heard(w *keys.Watcher) string {
	var lines []string
	for _, m := range ready(w) {
		line := fmt.Sprintf("%s@%d", m.Type, m.Revision)
		if m.Reset {
			line += " reset"
		}
		for _, e := range m.Keys {
			line += " " + e.Key
		}
		for _, e := range m.Events {
			line += fmt.Sprintf(" %s:%s", e.Kind, e.Key)
		}
		lines = append(lines, strings.TrimSpace(line+" "+string(m.Code)))
	}
	return strings.Join(lines, "; ")
}

func (c *cluster) wantOneState() {
	c.Helper()
	c.run(10 * roundTrip)
	for _, n := range c.nodes[1:] {
		if !slices.Equal(snapshotOf(n.Service), snapshotOf(c.nodes[0].Service)) {
			c.Fatalf("node %s has another state than the first", n.view.Self)
		}
	}
}
