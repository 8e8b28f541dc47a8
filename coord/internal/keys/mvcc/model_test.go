package mvcc

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"rubicon/leases"
)

// model keeps a whole copy of the keys for each revision.
type model struct {
	states              map[int64]state
	events              []Entry
	revision, compacted int64
}

type state map[string]Entry

func newModel() *model { return &model{states: map[int64]state{1: {}}, revision: 1, compacted: -1} }

func (m *model) clone() *model {
	return &model{maps.Clone(m.states), slices.Clone(m.events), m.revision, m.compacted}
}

func inSpan(s Span, key string) bool {
	return s.End == "" && key == s.Key || s.End == "\x00" && key >= s.Key || s.Key <= key && key < s.End
}

func (s state) list(span Span) (entries []Entry) {
	for _, key := range slices.Sorted(maps.Keys(s)) {
		if inSpan(span, key) {
			entries = append(entries, s[key])
		}
	}
	return entries
}

// env knows leases 1 and 2, numbered against their order.
type env struct{}

func (env) Holds(condition string) bool    { return condition == "1" }
func (env) LeaseLives(id leases.ID) bool   { return id[0] < 3 }
func (env) LeaseNumber(id leases.ID) int64 { return 3 - int64(id[0]) }

func (s state) holds(c Condition) bool {
	if c.Target == External {
		return c.Text == "1"
	}
	entries := s.list(c.Span)
	if entries == nil && c.Target == Value {
		return false
	} else if entries == nil {
		entries = []Entry{{}}
	}
	return !slices.ContainsFunc(entries, func(e Entry) bool {
		order := strings.Compare(e.Value, c.Text)
		if c.Target != Value {
			order = cmp.Compare([]int64{Version: e.Version, CreateRevision: e.CreateRevision, ModRevision: e.ModRevision, Lease: (3 - int64(e.Lease[0])) % 3}[c.Target], c.Number)
		}
		return ![]bool{Equal: order == 0, NotEqual: order != 0, Less: order < 0, Greater: order > 0}[c.Relation]
	})
}

// outcome is a Result with its ranges worked out, and its nesting flattened.
type outcome struct {
	failed            int
	revision, deleted int64
	entries           []Entry
}

func flatten(r *Result) []outcome {
	all := []outcome{{failed: r.Failed}}
	for _, op := range r.Ops {
		if op.Txn != nil {
			all = append(all, flatten(op.Txn)...)
		} else {
			all = append(all, outcome{revision: op.Revision, deleted: op.Deleted, entries: slices.Collect(op.Entries.All())})
		}
	}
	return all
}

// attempt is a transaction that works on a copy. A fault that shows before any write wins over a later one.
type attempt struct {
	*model
	before, now state
	changes     []Entry
	outcomes    []outcome
	early, late error
}

func (m *model) begin() *attempt {
	return &attempt{model: m, before: m.states[m.revision], now: maps.Clone(m.states[m.revision])}
}

func (a *attempt) commit() {
	if len(a.changes) > 0 {
		a.revision++
		a.states[a.revision], a.events = a.now, append(a.events, a.changes...)
	}
}

func (m *model) apply(t *Txn) ([]outcome, error) {
	a := m.begin()
	a.run(t)
	if err := cmp.Or(a.early, a.late); err != nil {
		return nil, err
	}
	a.commit()
	return a.outcomes, nil
}

func (a *attempt) run(t *Txn) {
	failed, ops := slices.IndexFunc(t.If, func(c Condition) bool { return !a.before.holds(c) }), t.Then
	if failed >= 0 {
		ops = t.Else
	}
	a.outcomes = append(a.outcomes, outcome{failed: failed})
	for _, op := range ops {
		if op.Kind == Nested {
			a.run(op.Txn)
			continue
		}
		out := a.do(op)
		out.revision = a.revision + int64(min(len(a.changes), 1))
		a.outcomes = append(a.outcomes, out)
	}
}

func fault(first *error, when bool, err error) {
	if *first == nil && when {
		*first = err
	}
}

func (a *attempt) do(op Op) (out outcome) {
	if op.Previous || op.Kind == Get {
		out.entries = a.now.list(op.Span)
	}
	old := a.now[op.Key]
	switch op.Kind {
	case Get:
		fault(&a.early, op.Revision > a.revision, ErrFuture)
		fault(&a.early, op.Revision != 0 && op.Revision < a.compacted, ErrCompacted)
		if op.Revision > 0 {
			out.entries = a.states[op.Revision].list(op.Span)
		}
	case Put:
		fault(&a.early, op.Lease[0] == 3, ErrLeaseNotFound)
		fault(&a.early, (op.IgnoreValue || op.IgnoreLease) && a.before[op.Key].Key == "", ErrKeyNotFound)
		fault(&a.late, (op.IgnoreValue || op.IgnoreLease) && old.Key == "", ErrKeyNotFound)
		if op.IgnoreValue {
			op.Value = old.Value
		}
		if op.IgnoreLease {
			op.Lease = old.Lease
		}
		a.set(op.Key, op.Value, op.Lease)
	case Delete:
		for _, e := range a.now.list(op.Span) {
			a.remove(e.Key)
			out.deleted++
		}
	case Add:
		n, err := strconv.ParseInt(old.Value, 10, 64)
		fault(&a.late, err != nil && old.Key != "", ErrNotCounter)
		fault(&a.late, n+op.By > 1<<53 || n+op.By < -1<<53, ErrCounterRange)
		a.set(op.Key, strconv.FormatInt(n+op.By, 10), old.Lease)
		out.entries = []Entry{a.now[op.Key]}
	}
	return out
}

func (a *attempt) set(key, value string, lease leases.ID) {
	old := a.now[key]
	a.now[key] = Entry{key, value, cmp.Or(old.CreateRevision, a.revision+1), a.revision + 1, old.Version + 1, lease}
	a.changes = append(a.changes, a.now[key])
}

func (a *attempt) remove(key string) {
	delete(a.now, key)
	a.changes = append(a.changes, Entry{Key: key, ModRevision: a.revision + 1})
}

// history lists the versions that are not present, and that some read or watch can still reach.
func (m *model) history(compacted int64) (kept []Entry) {
	for _, e := range m.states[compacted] {
		if e.ModRevision < compacted {
			kept = append(kept, e)
		}
	}
	for _, e := range m.events {
		if e.ModRevision >= compacted {
			kept = append(kept, e)
		}
	}
	for _, e := range m.states[m.revision] {
		// The last of equal versions is the present one, and it makes no difference which is taken out.
		at := slices.Index(kept, e)
		kept = slices.Delete(kept, at, at+1)
	}
	return kept
}

func bytesOf(entries []Entry) (n int64) {
	for _, e := range entries {
		n += int64(len(e.Key) + len(e.Value) + Overhead)
	}
	return n
}

func (m *model) eventsAfter(span Span, after int64) (events []Event) {
	for _, e := range m.events {
		if e.ModRevision > after && inSpan(span, e.Key) {
			event := Event{Entry: e}
			if e.CreateRevision != e.ModRevision && e.ModRevision-1 >= m.compacted {
				event.Previous = m.states[e.ModRevision-1][e.Key]
			}
			events = append(events, event)
		}
	}
	return events
}
