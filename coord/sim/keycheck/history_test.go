package keycheck

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
)

// story makes a history one call after another, on a store that is the model itself.
type story struct {
	*History
	keys     keys
	revision int64
	now      time.Duration
}

func newStory() *story {
	s := &story{History: &History{Prefix: "p/"}, keys: keys{}, revision: 1}
	s.Now = func() time.Duration { s.now += time.Millisecond; return s.now }
	for _, prefix := range []string{"", "p/"} {
		s.Tell(s.NewWatch("watcher", prefix), api.KeyWatchMessage{Type: api.WatchState, Revision: 1})
	}
	return s
}

// apply is the door of the store.
func (s *story) apply(c *Call) {
	if len(c.Request.Then) == 0 {
		return
	}
	var events []api.KeyEvent
	c.Answer, events = execute(s.keys, s.revision, c.Request, true)
	s.keys, s.revision = maps.Clone(s.keys), c.Answer.Revision
	for _, e := range events {
		s.keys.apply(e)
	}
	for _, w := range s.Watches {
		if len(events) > 0 {
			s.Tell(w, api.KeyWatchMessage{Type: api.WatchEvents, Revision: s.revision, Events: slices.Clone(events)})
		}
	}
}

func (s *story) call(c *Call) *Call { return (&User{History: s.History, Door: s.apply}).do(c) }

func (s *story) txn(ops ...api.TxnOp) *Call {
	return s.call(&Call{Kind: Txn, Request: api.TxnRequest{Then: ops}})
}

// secretly changes keys without a call.
func (s *story) secretly(ops ...api.TxnOp) { s.apply(&Call{Request: api.TxnRequest{Then: ops}}) }

// leased hangs two keys on a lease of a second.
func (s *story) leased() {
	s.call(&Call{Kind: Grant, Lease: "L", TTL: time.Second})
	s.txn(put("x", "x1"), put("y", "y1")).Lease = "L"
}

func (s *story) past(revision int64) *Call {
	return s.call(single(ListPast, api.TxnOp{Get: &api.GetKeysRequest{Prefix: "p/", Revision: revision}}))
}

func put(key, value string) api.TxnOp {
	return api.TxnOp{Put: &api.PutKeyRequest{Key: "p/" + key, Value: &value}}
}
func get(key string) api.TxnOp { return api.TxnOp{Get: &api.GetKeysRequest{Key: "p/" + key}} }
func del(key string) api.TxnOp { return api.TxnOp{Delete: &api.DeleteKeysRequest{Key: "p/" + key}} }

var add = api.TxnOp{Add: &api.AddKeyRequest{Key: "p/sum", By: new(int64(2))}}

func (c *Call) refuse(code api.Code) { c.Code, c.Answer = code, api.Txn{} }

// Each case begins with p/a at revision 2. It is sound as it stands, and spoilt by the function that it returns.
func TestEveryCheckCanFail(t *testing.T) {
	const skips = "skips, repeats or splits"
	for _, test := range []struct {
		name, problem string
		play          func(*story) (spoil func())
	}{
		{"stale read", "not linearizable", func(s *story) func() {
			old := s.txn(get("a"))
			s.txn(put("a", "2"))
			read := s.txn(get("a"))
			return func() { read.Answer = old.Answer }
		}},
		{"revisions against real time", "not linearizable", func(s *story) func() {
			a, b := s.txn(put("a", "2")), s.txn(put("b", "3"))
			return func() { b.Start, b.End = a.Start-2*time.Microsecond, a.Start-time.Microsecond }
		}},
		{"a key is missed", "not linearizable", func(s *story) func() {
			read := s.call(single(Get, get("a")))
			return func() { read.refuse(api.CodeNotFound) }
		}},
		{"condition ignored", "not linearizable", func(s *story) func() {
			write := s.call(single(Put, put("a", "2"), api.Condition{Key: "p/a", Version: new(int64(1))}))
			return func() { *write.Request.If[0].Version = 0 }
		}},
		{"wrong sum", "not linearizable", func(s *story) func() {
			sum := s.txn(add)
			return func() { sum.Answer.Results[0].Entry.Value = "3" }
		}},
		{"acknowledged write lost", "not linearizable", func(s *story) func() {
			s.txn(put("a", "2"))
			return func() { s.Watches[0].Messages = s.Watches[0].Messages[:2] }
		}},
		{"repeat applied twice", "no call and no lease's end made revision 4", func(s *story) func() {
			s.txn(add).refuse(api.CodeUnknown)
			return func() { s.secretly(add) }
		}},
		{"refused write applied", "no call and no lease's end", func(s *story) func() {
			write := s.txn(put("a", "2"))
			return func() { write.refuse(api.CodeUnavailable) }
		}},
		{"keys outlive their lease", "reported gone while it has keys", func(s *story) func() {
			s.leased()
			s.now += time.Second
			show := s.call(&Call{Kind: Show, Lease: "L"})
			return func() { show.refuse(api.CodeLeaseGone) }
		}},
		{"keys go early", "no call and no lease's end", func(s *story) func() {
			s.leased()
			s.now += time.Second
			s.secretly(del("x"), del("y"))
			return func() { s.Calls[1].TTL = time.Minute }
		}},
		{"keys go one by one", "no call and no lease's end", func(s *story) func() {
			s.leased()
			s.call(&Call{Kind: Revoke, Lease: "L", Code: api.CodeUnknown})
			return func() { s.secretly(del("x")) }
		}},
		{"lease ends early", "ended early", func(s *story) func() {
			s.call(&Call{Kind: Grant, Lease: "L", TTL: time.Second})
			return func() { s.call(&Call{Kind: Show, Lease: "L", Code: api.CodeLeaseGone}) }
		}},
		{"lease comes back", "came back", func(s *story) func() {
			s.call(&Call{Kind: Revoke, Lease: "L"})
			return s.leased
		}},
		{"witness skips", skips, func(s *story) func() {
			s.txn(put("a", "2"))
			return func() { s.Watches[0].Messages = slices.Delete(s.Watches[0].Messages, 1, 2) }
		}},
		{"watch skips", skips, func(s *story) func() {
			s.txn(put("a", "2"))
			return func() { s.Watches[1].Messages = slices.Delete(s.Watches[1].Messages, 1, 2) }
		}},
		{"watch repeats", skips, func(s *story) func() {
			return func() { s.Tell(s.Watches[1], s.Watches[1].Messages[1].KeyWatchMessage) }
		}},
		{"watch splits", skips, func(s *story) func() {
			s.txn(put("a", "2"), put("b", "3"))
			return func() {
				m := &s.Watches[1].Messages[2]
				second := api.KeyWatchMessage{Type: m.Type, Revision: m.Revision, Events: m.Events[1:]}
				m.Events = m.Events[:1]
				s.Tell(s.Watches[1], second)
			}
		}},
		{"progress past an event", skips, func(s *story) func() {
			return func() {
				s.Watches[1].Messages[1].KeyWatchMessage = api.KeyWatchMessage{Type: api.WatchProgress, Revision: 2}
			}
		}},
		{"needless reset", "reset without a compaction", func(s *story) func() {
			compact := s.call(&Call{Kind: Compact, Revision: 2})
			s.Watches[1].Messages[1] = Message{s.Now(), api.KeyWatchMessage{Type: api.WatchState, Revision: 2, Keys: s.keys.under("")}}
			return func() { compact.Revision = 1 }
		}},
		{"wrong state", "wrong state", func(s *story) func() {
			w := s.NewWatch("late", "p/")
			s.Tell(w, api.KeyWatchMessage{Type: api.WatchState, Revision: 2, Keys: s.keys.under("")})
			return func() { w.Messages[0].Keys = nil }
		}},
		{"compaction drops a live key", "differs from what revision 2 was", func(s *story) func() {
			read := s.past(2)
			return func() { read.Answer.Results[0].Keys = nil }
		}},
		{"compaction goes too far", "nobody compacted", func(s *story) func() {
			compact := s.call(&Call{Kind: Compact, Revision: 2})
			s.past(1).refuse(api.CodeCompacted)
			return func() { compact.Revision = 1 }
		}},
		{"compaction is forgotten", "still read", func(s *story) func() {
			compact := s.call(&Call{Kind: Compact, Revision: 2})
			s.past(2)
			return func() { compact.Revision = 3 }
		}},
		{"guard not judged", "lost an update", func(s *story) func() {
			s.txn(put(counterKey, "1 first"))
			s.txn(put(counterKey, "2 second"))
			return func() { s.txn(put(counterKey, "2 frozen")) }
		}},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := newStory()
			s.txn(put("a", "1"))
			spoil := test.play(s)
			if err := s.Check(); err != nil {
				t.Fatalf("before it is spoilt: %v", err)
			}
			spoil()
			wantProblem(t, s.Check(), test.problem)
		})
	}
}

func wantProblem(t *testing.T, err error, problem string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), problem) {
		t.Errorf("got %v, want a problem with %q", err, problem)
	}
}

func TestLostAnswersAreNoProblem(t *testing.T) {
	for seed := range uint64(20) {
		s, random := newStory(), rand.New(rand.NewPCG(seed, 0))
		u := &User{History: s.History, Name: "u", Random: random, Lacks: []Kind{ListPast, Compact, Grant}}
		u.Door = func(c *Call) {
			lot := random.IntN(4)
			if lot > 0 {
				s.apply(c)
			}
			if lot < 2 {
				c.refuse(api.CodeUnknown)
			}
		}
		for range 100 {
			u.Work()
		}
		if err := s.Check(); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

func TestEveryCheckOfARestoreCanFail(t *testing.T) {
	for problem, spoil := range map[string]func(*Restore){
		"proves nothing":     func(r *Restore) { r.Reached = 5 },
		"left the revision":  func(r *Restore) { r.Restored.Revision = 9 },
		"changed the keys":   func(r *Restore) { r.Restored.Keys = nil },
		"the code of a read": func(r *Restore) { r.Past = "" },
		"a watch after":      func(r *Restore) { r.Resumed.Reset = false },
	} {
		entries := []api.KeyEntry{{Key: "a"}}
		r := Restore{api.KeyPage{Revision: 5, Keys: entries}, 9, api.KeyPage{Revision: 10, Keys: entries}, api.CodeCompacted, api.KeyWatchMessage{Reset: true}}
		if err := r.Check(); err != nil {
			t.Fatal(err)
		}
		spoil(&r)
		wantProblem(t, r.Check(), problem)
	}
}
