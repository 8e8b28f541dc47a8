package service

import (
	"maps"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys"
)

// mirror is a copy of a prefix that only a watch feeds.
type mirror struct {
	node     *node
	prefix   string
	watcher  *keys.Watcher
	revision int64
	entries  map[string]api.KeyEntry
}

func (m *mirror) read(t *rapid.T) {
	for _, message := range ready(m.watcher) {
		if message.Type == api.WatchError || message.Revision < m.revision {
			t.Fatalf("at %d the watch got %+v", m.revision, message)
		}
		if message.Type == api.WatchState {
			m.entries = map[string]api.KeyEntry{}
		}
		for _, e := range message.Keys {
			m.entries[e.Key] = e
		}
		for _, e := range message.Events {
			if old := m.entries[e.Key]; e.ModRevision <= m.revision || e.Kind == api.EventPut && e.Version != old.Version+1 {
				t.Fatalf("at %d, %+v follows %+v", m.revision, e, old)
			}
			if m.entries[e.Key] = e.KeyEntry; e.Kind == api.EventDeleted {
				delete(m.entries, e.Key)
			}
		}
		m.revision = message.Revision
	}
}

// Whatever is written, repeated, compacted, expired and reloaded: a repeat gets the first answer, nodes agree, watches
// rebuild the space, and no key outlasts its lease.
func TestKeysUnderRandomCalls(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c, a, _, _ := newKeyCluster(t, Config{KeyQuota: 1500})
		anyNode, anyKey := rapid.SampledFrom(c.nodes), rapid.SampledFrom([]string{"a", "a/1", "a/2", "b", "b\xff", "n"})
		leases, holds := []string{""}, []api.Grant{{Name: "x", Token: 1}}
		var mirrors []*mirror
		var sent []api.TxnRequest
		var answers []api.Txn
		op := rapid.Custom(func(t *rapid.T) api.TxnOp {
			key, value := anyKey.Draw(t, "key"), rapid.SampledFrom([]string{"", "7", strings.Repeat("v", 300)}).Draw(t, "value")
			put := api.TxnOp{Put: &api.PutKeyRequest{Key: key, Value: &value, Lease: rapid.SampledFrom(leases).Draw(t, "lease")}}
			return rapid.SampledFrom([]api.TxnOp{
				put, put, put, {Add: &api.AddKeyRequest{Key: key}}, {Delete: &api.DeleteKeysRequest{Prefix: key}},
				{Get: &api.GetKeysRequest{Key: key}}, {Get: &api.GetKeysRequest{Prefix: key}},
			}).Draw(t, "op")
		})
		write := func(t *rapid.T) {
			n, ops := anyNode.Draw(t, "node"), rapid.SliceOfN(op, 1, 3)
			req := api.TxnRequest{Then: ops.Draw(t, "then"), Else: ops.Draw(t, "else"), Retry: retry(time.Duration(len(c.log)).String(), 1)}
			req.Then = append(req.Then, api.TxnOp{Add: &api.AddKeyRequest{Key: "writes"}})
			if rapid.Bool().Draw(t, "guarded") {
				req.If = []api.Condition{guard(rapid.SampledFrom(holds).Draw(t, "hold"))}
			}
			got := call(n, n.Txn, nobody, req)
			if got.wait(); got.err == nil {
				sent, answers = append(sent, req), append(answers, got.value())
			} else if got.err.Code == api.CodeInternal {
				t.Fatalf("%v", got.err)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"write": write, "write again": write, "write more": write,
			"repeat": func(t *rapid.T) {
				if n, i := anyNode.Draw(t, "node"), len(sent)-rapid.IntRange(1, 4).Draw(t, "back"); i >= 0 {
					got, before := call(n, n.Txn, nobody, sent[i]), n.state.Keys.Space(api.DefaultSpace).Compacted()
					if got.wait(); got.err != nil && (got.err.Code != api.CodeCompacted || before < 0) {
						t.Fatalf("the repeat failed: %v", got.err)
					} else if got.err == nil && !reflect.DeepEqual(got.value(), answers[i]) {
						t.Fatalf("the repeat got %+v, and the first %+v", got.value(), answers[i])
					}
				}
			},
			"hold": func(t *rapid.T) {
				hold := anyNode.Draw(t, "node").acquire(time.Duration(len(holds)).String(), lasting(time.Second)).ok()
				holds, leases = append(holds, hold), append(leases, hold.Lease)
			},
			"release": func(t *rapid.T) { anyNode.Draw(t, "node").release(rapid.SampledFrom(holds).Draw(t, "hold")).ok() },
			"wait":    func(t *rapid.T) { c.run(time.Duration(rapid.IntRange(0, 2500).Draw(t, "ms")) * time.Millisecond) },
			"compact": func(t *rapid.T) {
				a.compact(a.SpaceRevision(api.DefaultSpace) - rapid.Int64Range(0, 3).Draw(t, "back"))
			},
			"install": func(t *rapid.T) { anyNode.Draw(t, "node").installFrom(a) },
			"watch": func(t *rapid.T) {
				m := &mirror{node: anyNode.Draw(t, "node"), prefix: rapid.SampledFrom([]string{"", "a", "b\xff"}).Draw(t, "prefix")}
				m.watcher, mirrors = m.node.watchKeys(api.WatchKeysRequest{Prefix: m.prefix}), append(mirrors, m)
			},
			"read": func(t *rapid.T) {
				if len(mirrors) > 0 {
					rapid.SampledFrom(mirrors).Draw(t, "mirror").read(t)
				}
			},
		})
		c.run(3 * time.Second)
		c.wantOneState()
		for _, m := range mirrors {
			m.read(t)
			listed := map[string]api.KeyEntry{}
			for _, e := range m.node.listKeys(api.GetKeysRequest{Prefix: m.prefix}).Keys {
				listed[e.Key] = e
			}
			if !maps.Equal(m.entries, listed) {
				t.Fatalf("the watch gave %v, and the list %v", m.entries, listed)
			}
		}
		for _, e := range a.listKeys(api.GetKeysRequest{}).Keys {
			want(t, "the lease of "+e.Key, e.Lease, "")
		}
		want(t, "within the quota", a.Stats().KeyBytes <= 1500, true)
	})
}
