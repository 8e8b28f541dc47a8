package mvcc

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"testing"

	"rubicon/caesar/wire"
	"rubicon/leases"
)

type dice struct {
	*rand.Rand
	keys     int
	revision int64
}

func pick[T any](d *dice, from ...T) T { return from[d.IntN(len(from))] }

func (d *dice) key() string      { return fmt.Sprint(d.IntN(d.keys), pick(d, "", "", "", "\x00", "\xff")) }
func (d *dice) value() string    { return pick(d, "", "1", "1", "-7", "text", "9007199254740992") }
func (d *dice) lease() leases.ID { return leases.ID{pick[byte](d, 0, 0, 0, 0, 1, 1, 1, 2, 2, 2, 3)} }
func (d *dice) recent() int64    { return max(d.revision+1-d.Int64N(pick[int64](d, 4, 40)), -2) }

func (d *dice) span() Span {
	return pick(d, Span{Key: d.key()}, Span{Key: d.key()}, Prefix(d.key()), Span{d.key(), d.key()}, Span{d.key(), NoEnd})
}

func (d *dice) txn(depth int) *Txn {
	t := &Txn{}
	for range pick(d, 0, 0, 1, 2) {
		c := Condition{Span: d.span(), Target: Target(d.IntN(6)), Relation: Relation(d.IntN(4))}
		switch c.Target {
		case External:
			c = Condition{Target: External, Text: d.value()}
		case Value:
			c.Text = d.value()
		default:
			c.Number = pick(d, 0, 1, 2, d.recent())
		}
		t.If = append(t.If, c)
	}
	for range d.IntN(6) {
		t.Then = append(t.Then, d.op(depth))
	}
	for range d.IntN(3) {
		t.Else = append(t.Else, d.op(depth))
	}
	return t
}

func (d *dice) op(depth int) Op {
	switch n := d.IntN(20); {
	case n < 3:
		return Op{Kind: Get, Span: d.span(), Revision: pick(d, 0, 0, d.recent())}
	case n < 5:
		return Op{Kind: Delete, Span: pick(d, d.span(), Span{Key: d.key()}), Previous: d.IntN(2) == 0}
	case n < 7:
		return Op{Kind: Add, Span: Span{Key: d.key()}, By: pick[int64](d, 1, -3)}
	case n < 9 && depth < 2:
		return Op{Kind: Nested, Txn: d.txn(depth + 1)}
	case n < 10:
		return pick(d, Op{Kind: Put, Span: Span{Key: d.key()}, IgnoreValue: true, Lease: d.lease()},
			Op{Kind: Put, Span: Span{Key: d.key()}, IgnoreLease: true, Value: d.value()})
	}
	return Op{Kind: Put, Span: Span{Key: d.key()}, Value: d.value(), Lease: d.lease(), Previous: d.IntN(2) == 0}
}

func same[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func snapshot(t testing.TB, v *View) []byte {
	t.Helper()
	var b bytes.Buffer
	n, err := v.WriteTo(&b)
	must(t, err)
	same(t, "bytes written", n, int64(b.Len()))
	return b.Bytes()
}

// One store is swept now and then, and replaced by its own snapshot. The other is never swept.
func TestTheStoreDoesWhatThePlainModelDoes(t *testing.T) {
	for seed := range uint64(24) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			d := &dice{Rand: rand.New(rand.NewPCG(seed, 0)), keys: []int{2, 8, 100}[seed%3]}
			s, unswept, m := New(), New(), newModel()
			var later []func()
			for range 300 {
				d.revision = m.revision
				later = append(later, change(t, d, m, s, unswept))
				switch d.IntN(12) {
				case 0, 1:
					s.Sweep(d.IntN(8))
				case 2:
					wantAllFreed(t, s, m)
				case 3:
					image := snapshot(t, &s.View)
					same(t, "snapshot", image, snapshot(t, &unswept.View))
					var err error
					s, err = Load(bytes.NewReader(image))
					must(t, err)
				case 4:
					view, then := s.Freeze(), m.clone()
					later = append(later, func() { d.revision = then.revision; compare(t, d, view, then) })
				}
				compare(t, d, &s.View, m)
			}
			for _, check := range later {
				check()
			}
		})
	}
}

// change returns the check of its results, which must stay as they are whatever follows.
func change(t *testing.T, d *dice, m *model, stores ...*Store) (check func()) {
	switch n := d.IntN(100); {
	case n < 8:
		revision := d.recent()
		var want error
		fault(&want, revision <= m.compacted, ErrCompacted)
		fault(&want, revision > m.revision, ErrFuture)
		if want == nil {
			m.compacted = revision
		}
		for _, s := range stores {
			same(t, "compacting", s.Compact(revision), want)
		}
	case n < 12:
		id, a := leases.ID{byte(1 + d.IntN(2))}, m.begin()
		for _, e := range a.now.list(Prefix("")) {
			if e.Lease == id {
				a.remove(e.Key)
			}
		}
		a.commit()
		for _, s := range stores {
			deleted, err := s.DeleteLeased(id)
			must(t, err)
			same(t, "keys of a lease", deleted, len(a.changes))
		}
	case n < 13:
		revision := m.revision + 1 + d.Int64N(3)
		m.states[revision] = m.states[m.revision]
		m.revision, m.compacted = revision, revision
		for _, s := range stores {
			must(t, s.Raise(revision))
		}
	default:
		return transact(t, d.txn(0), m, stores)
	}
	return func() {}
}

func transact(t *testing.T, txn *Txn, m *model, stores []*Store) (check func()) {
	in := wire.NewReader(txn.Append(nil))
	same(t, "decoded", ReadTxn(in), txn)
	must(t, in.Finish())
	want, wantErr := m.apply(txn)
	var results []*Result
	keep := func(result *Result, err error) {
		same(t, "error", err, wantErr)
		if err == nil {
			same(t, "revision", result.Revision, m.revision)
			results = append(results, result)
		}
	}
	if txn.ReadOnly() {
		keep(stores[0].Freeze().Query(txn, env{}))
	}
	for _, s := range stores {
		keep(s.Apply(txn, env{}))
	}
	return func() {
		for _, result := range results {
			same(t, "result", flatten(result), want)
		}
	}
}

func wantAllFreed(t *testing.T, s *Store, m *model) {
	for s.Sweep(5) {
	}
	events := m.eventsAfter(Prefix(""), m.compacted-1)
	same(t, "versions kept", s.past.Len(), len(m.history(m.compacted)))
	same(t, "events kept", s.log.Len(), len(events))
	same(t, "marks kept", s.marks.Len(), len(slices.CompactFunc(events, func(a, b Event) bool { return a.ModRevision == b.ModRevision })))
}

func compare(t *testing.T, d *dice, v *View, m *model) {
	all := m.states[m.revision].list(Prefix(""))
	same(t, "figures", []int64{v.Revision(), v.Compacted(), int64(v.Len()), v.LiveBytes(), v.HistoryBytes()},
		[]int64{m.revision, m.compacted, int64(len(all)), bytesOf(all), bytesOf(m.history(m.compacted))})
	var holding []leases.ID
	for _, id := range []leases.ID{{1}, {2}} {
		var keys []string
		for _, e := range all {
			if e.Lease == id {
				keys = append(keys, e.Key)
			}
		}
		same(t, "leased", slices.Collect(v.Leased(id)), keys)
		if keys != nil {
			holding = append(holding, id)
		}
	}
	same(t, "leases", slices.Collect(v.Leases()), holding)

	budget := d.Int64N(v.HistoryBytes() + 1)
	at := v.CompactionFor(budget)
	if at < m.revision && bytesOf(m.history(at)) > budget || at > m.compacted && bytesOf(m.history(at-1)) <= budget {
		t.Fatalf("%d is not the first revision that leaves %d bytes", at, budget)
	}
	compareRange(t, v, m, d.span(), max(d.recent(), 1))
	compareEvents(t, v, m, d.span(), d.recent(), Budget{d.IntN(6), d.Int64N(1000)})
}

func compareRange(t *testing.T, v *View, m *model, span Span, revision int64) {
	var wantErr error
	fault(&wantErr, revision > m.revision, ErrFuture)
	fault(&wantErr, revision < m.compacted, ErrCompacted)
	whole, err := v.Select(span, revision)
	if same(t, "selecting", err, wantErr); err != nil {
		return
	}
	want := m.states[revision].list(span)
	same(t, "range", slices.Collect(whole.All()), want)
	same(t, "count", whole.Count(), int64(len(want)))
	var paged []Entry
	for after := ""; len(paged) <= len(want); after = paged[len(paged)-1].Key {
		page, _ := v.Select(span.After(after), revision)
		had := len(paged)
		for e := range page.All() {
			if paged = append(paged, e); len(paged) == had+2 {
				break
			}
		}
		if len(paged) == had {
			break
		}
	}
	same(t, "pages", paged, want)
}

func compareEvents(t *testing.T, v *View, m *model, span Span, after int64, budget Budget) {
	var got []Event
	for from := after; from < m.revision; {
		events, through, err := v.Events(span, from, budget)
		if same(t, "events are compacted", errors.Is(err, ErrCompacted), after+1 < m.compacted); err != nil {
			return
		}
		if through <= from || len(events) > 0 && events[len(events)-1].ModRevision > through {
			t.Fatalf("the batch after %d ends at %d with %v", from, through, events)
		}
		if spent := len(m.eventsAfter(Prefix(""), from)) - len(m.eventsAfter(Prefix(""), through-1)); spent >= max(budget.Changes, 1) {
			t.Fatalf("a batch went on after %d changes of %d", spent, budget.Changes)
		}
		got, from = append(got, events...), through
	}
	same(t, "events", got, m.eventsAfter(span, after))
}

func TestAFrozenViewIsReadWhileTheStoreGoesOn(t *testing.T) {
	s := filled(t, 500)
	var readers sync.WaitGroup
	for round := range 20 {
		view, want := s.Freeze(), snapshot(t, &s.View)
		readers.Go(func() {
			var got bytes.Buffer
			if _, err := view.WriteTo(&got); err != nil || !bytes.Equal(got.Bytes(), want) {
				t.Errorf("view %d has changed (%v)", round, err)
			}
		})
		for i := range 100 {
			put(t, s, keyOf(i*round))
		}
		must(t, s.Compact(s.Revision()-50))
		s.Sweep(200)
	}
	readers.Wait()
}
