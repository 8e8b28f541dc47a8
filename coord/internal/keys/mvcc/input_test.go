package mvcc

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/leases"
)

func putOp(key string) Op          { return Op{Kind: Put, Span: Span{Key: key}} }
func deleteOp(key, end string) Op  { return Op{Kind: Delete, Span: Span{key, end}} }
func nest(then []Op, els ...Op) Op { return Op{Kind: Nested, Txn: &Txn{Then: then, Else: els}} }
func gets(n int) []Op              { return slices.Repeat([]Op{{Kind: Get, Span: Span{Key: "a"}}}, n) }

func TestCheckRefusesWhatEtcdRefuses(t *testing.T) {
	a := putOp("a")
	for name, c := range map[string]struct {
		ops  []Op
		want error
	}{
		"two puts":                {[]Op{a, a}, ErrDuplicateKey},
		"put and add":             {[]Op{a, {Kind: Add, Span: a.Span}}, ErrDuplicateKey},
		"put in a deleted range":  {[]Op{putOp("b"), deleteOp("a", "c")}, ErrDuplicateKey},
		"put at the range's end":  {[]Op{putOp("c"), deleteOp("a", "c")}, nil},
		"two deletions":           {[]Op{deleteOp("a", ""), deleteOp("a", "c")}, nil},
		"deletion without an end": {[]Op{a, deleteOp("a", NoEnd)}, nil},
		"both nested branches":    {[]Op{nest([]Op{a}, a)}, nil},
		"outer and nested put":    {[]Op{a, nest(nil, a)}, ErrDuplicateKey},
		"nested deletion first":   {[]Op{nest([]Op{deleteOp("a", "")}), nest([]Op{a})}, ErrDuplicateKey},
		"nested deletion last":    {[]Op{nest([]Op{a}), nest([]Op{deleteOp("a", "")})}, nil},
		"a full list":             {gets(MaxOps), nil},
		"a longer list":           {gets(MaxOps + 1), ErrTooManyOps},
		"nested, within the rest": {[]Op{nest(gets(MaxOps - 1))}, nil},
		"nested, beyond the rest": {[]Op{nest(gets(MaxOps))}, ErrTooManyOps},
		"too many in all":         {slices.Repeat([]Op{nest(gets(64))}, 64), ErrTooManyOps},
		"no key":                  {[]Op{putOp("")}, ErrEmptyKey},
		"the longest key":         {[]Op{putOp(strings.Repeat("k", MaxKey))}, nil},
		"a longer key":            {[]Op{putOp(strings.Repeat("k", MaxKey+1))}, ErrLongKey},
		"a value to ignore":       {[]Op{{Kind: Put, Span: a.Span, Value: "v", IgnoreValue: true}}, ErrValueProvided},
		"a lease to ignore":       {[]Op{{Kind: Put, Span: a.Span, Lease: leases.ID{1}, IgnoreLease: true}}, ErrLeaseProvided},
	} {
		same(t, name, (&Txn{Then: c.ops}).Check(), c.want)
		same(t, name+", in Else", (&Txn{Else: c.ops}).Check(), c.want)
	}
}

func TestConditionsCompareALimitedNumberOfKeys(t *testing.T) {
	const keys = 1000
	s := filled(t, keys)
	all := Condition{Span: Prefix(""), Target: Version, Relation: Greater}
	txn := &Txn{If: slices.Repeat([]Condition{all}, api.MaxKeysCompared/keys), Then: []Op{putOp(keyOf(0))}}
	_, err := s.Apply(txn, env{})
	same(t, "at the limit", err, nil)
	revision := s.Revision()
	txn.Then = append(txn.Then, Op{Kind: Nested, Txn: &Txn{If: []Condition{all}}})
	_, err = s.Apply(txn, env{})
	same(t, "beyond it, in a nested transaction", err, ErrManyCompared)
	same(t, "the revision", s.Revision(), revision)
}

func TestCountersStayInRange(t *testing.T) {
	for _, c := range []struct {
		value string
		by    int64
		want  error
	}{
		{"9007199254740991", 1, nil}, {"9007199254740992", 1, ErrCounterRange}, {"-9007199254740992", -1, ErrCounterRange},
		{"1", math.MaxInt64, ErrCounterRange}, {"-1", math.MinInt64, ErrCounterRange}, {"99999999999999999999", -1, ErrCounterRange},
		{"", 1, ErrNotCounter}, {"1.5", 1, ErrNotCounter},
	} {
		key := Span{Key: "n"}
		_, err := New().Apply(&Txn{Then: []Op{{Kind: Put, Span: key, Value: c.value}, {Kind: Add, Span: key, By: c.by}}}, env{})
		same(t, c.value, err, c.want)
	}
}

func TestRevisionsOnlyRiseAndHaveAnEnd(t *testing.T) {
	s := New()
	same(t, "raising too far", s.Raise(MaxRevision+1), ErrExhausted)
	must(t, s.Raise(MaxRevision-1))
	same(t, "lowering fails", s.Raise(2) != nil, true)
	put(t, s, "a")
	_, err := s.Apply(&Txn{Then: []Op{putOp("a")}}, env{})
	same(t, "a put at the end", err, ErrExhausted)
	_, err = s.Freeze().Query(&Txn{Else: []Op{nest([]Op{putOp("a")})}}, env{})
	same(t, "a query that writes", err, ErrNotReadOnly)
}

func TestPrefixesEndAtTheNextByte(t *testing.T) {
	for prefix, want := range map[string]Span{"": {"\x00", NoEnd}, "a\x7f": {"a\x7f", "a\x80"}, "a\xff": {"a\xff", "b"}, "\xff": {"\xff", NoEnd}} {
		same(t, prefix, Prefix(prefix), want)
	}
}

func sample(seed uint64) (*Store, *dice) {
	s, d := New(), &dice{Rand: rand.New(rand.NewPCG(seed, 0)), keys: 5}
	for range 20 {
		_, _ = s.Apply(d.txn(0), env{}) // some are meant to fail
	}
	_ = s.Compact(s.Revision() / 2)
	return s, d
}

func TestASnapshotThatIsCutShortIsRefused(t *testing.T) {
	s, _ := sample(1)
	image := snapshot(t, &s.View)
	for n := range image {
		if _, err := Load(bytes.NewReader(image[:n])); !errors.Is(err, wire.ErrMalformed) {
			t.Fatalf("%d of %d bytes: %v", n, len(image), err)
		}
	}
}

func FuzzReadTxn(f *testing.F) {
	_, d := sample(1)
	for range 10 {
		f.Add(d.txn(0).Append(nil))
	}
	f.Add(bytes.Repeat([]byte{0, 1, byte(Nested)}, 1000))
	f.Fuzz(func(t *testing.T, b []byte) {
		in := wire.NewReader(b)
		txn := ReadTxn(in)
		if in.Finish() != nil {
			return
		}
		same(t, "decoded again", ReadTxn(wire.NewReader(txn.Append(nil))), txn)
		_ = txn.Check()
		s, _ := sample(2)
		before := snapshot(t, &s.View)
		if _, err := s.Apply(txn, env{}); err != nil {
			same(t, "the store after an error", snapshot(t, &s.View), before)
		}
		_, err := Load(bytes.NewReader(snapshot(t, &s.View)))
		must(t, err)
	})
}

func FuzzLoad(f *testing.F) {
	for seed := range uint64(3) {
		s, _ := sample(seed)
		f.Add(snapshot(f, &s.View))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		s, err := Load(bytes.NewReader(b))
		if err != nil {
			return
		}
		image := snapshot(t, &s.View)
		s, err = Load(bytes.NewReader(image))
		must(t, err)
		same(t, "written again", snapshot(t, &s.View), image)
	})
}
