package access

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"rubicon/coord/internal/keys/mvcc"
)

func bearerWith(t *testing.T, rights string) *Bearer {
	t.Helper()
	keyring, err := load("ann SECRET " + rights)
	if err != nil {
		t.Fatal(err)
	}
	return keyring.Find(secret)
}

func TestWhichRightsLetAKeyBeWritten(t *testing.T) {
	for rights, may := range map[string]bool{
		"admin": true, "admin:*": true, "keys-write": true, "KEYS-Write:*": true, "keys-write:s": true, "keys-write:*:a": true,
		`keys-write:s:"a b:"`: true, "keys-write:s:a*": true,
		"write": false, "write:*": false, "admin:a": false, "write:s:a": false, "keys-read": false, "keys-write:t": false, "keys-write:s:b": false,
	} {
		if b := bearerWith(t, rights); b.MayKey(Write, "s", "a b:c") != may {
			t.Errorf("%s: want %v", rights, may)
		}
	}
	if b := bearerWith(t, "keys-write"); b.May(Read, "a") || b.RequireSomeWrite() != nil || bearerWith(t, "keys-read").RequireSomeWrite() == nil {
		t.Error("a right on keys gives none on locks, and leases only to a writer")
	}
}

func TestSlipsInRightsOnKeys(t *testing.T) {
	for right, cause := range map[string]string{
		"keys-admin": "not a right on keys", "keys:write": "keys-write", "keys-write:": "needs a space", "keys-write::a": "needs a space",
		"keys-write:billing/": "needs a space", "keys-write:s*": "needs a space", "keys-write:s:": "no prefix", "keys-write:s:a,b": "a list",
	} {
		if _, err := load("ann SECRET " + right); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gave %v, want an error with %q", right, err, cause)
		}
	}
}

// The keys go one letter deeper than the spans and prefixes, with a letter to spare at both ends, so each gap has one.
func TestASpanIsAllowedExactlyIfEachOfItsKeysIs(t *testing.T) {
	var keys []string
	for level := []string{""}; len(level[0]) < 3; keys = append(keys, level...) {
		var longer []string
		for _, key := range level {
			for _, letter := range []string{"\x00", "a", "b", "c", "\xff"} {
				longer = append(longer, key+letter)
			}
		}
		level = longer
	}
	random := rand.New(rand.NewPCG(1, 2))
	pick := func() string { return []string{"a", "aa", "ab", "a\xff", "b", "ba", "bb", "\xff"}[random.IntN(8)] }
	allowed := 0
	for range 2000 {
		b := new(Bearer)
		for range 1 + random.IntN(4) {
			b.keyGrants = append(b.keyGrants, keyGrant{grant{Right(random.IntN(2)), pick()}, []string{"", "s", "s", "t"}[random.IntN(4)]})
		}
		slices.SortFunc(b.keyGrants, func(a, b keyGrant) int { return compareGrants(a.grant, b.grant) })
		span := []mvcc.Span{{Key: pick()}, {Key: pick(), End: pick()}, {Key: pick(), End: mvcc.NoEnd}, mvcc.Prefix(pick())}[random.IntN(4)]
		right := Right(random.IntN(2))
		want := b.MayKey(right, "s", span.Key) && !slices.ContainsFunc(keys, func(key string) bool { return span.Contains(key) && !b.MayKey(right, "s", key) })
		if got := b.RequireKeys(right, "s", span) == nil; got != want {
			t.Fatalf("%v with %v on %q: got %v", b.keyGrants, right, span, got)
		}
		if want {
			allowed++
		}
	}
	if allowed < 100 {
		t.Errorf("only %d spans were allowed", allowed)
	}
}

func TestEveryPartOfANestedTransactionIsChecked(t *testing.T) {
	b := bearerWith(t, "keys-write:s:w keys-read:s:r")
	op := func(kind mvcc.Kind, span mvcc.Span) []mvcc.Op { return []mvcc.Op{{Kind: kind, Span: span}} }
	for i, test := range []struct {
		inner mvcc.Txn
		may   bool
	}{
		{mvcc.Txn{If: []mvcc.Condition{{Span: mvcc.Prefix("r")}}, Then: op(mvcc.Get, mvcc.Prefix("r")), Else: op(mvcc.Delete, mvcc.Prefix("w"))}, true},
		{mvcc.Txn{If: []mvcc.Condition{{Span: mvcc.Span{Key: "r", End: "t"}}}}, false},
		{mvcc.Txn{If: []mvcc.Condition{{Span: mvcc.Span{Key: "r"}, Target: mvcc.External}}}, false},
		{mvcc.Txn{Then: op(mvcc.Put, mvcc.Span{Key: "r"})}, false},
		{mvcc.Txn{Else: op(mvcc.Get, mvcc.Span{Key: "w", End: mvcc.NoEnd})}, false},
	} {
		txn := &mvcc.Txn{Else: []mvcc.Op{{Kind: mvcc.Nested, Txn: &test.inner}}}
		if err := b.RequireTxn("s", txn); (err == nil) != test.may {
			t.Errorf("transaction %d: %v", i, err)
		}
	}
}
