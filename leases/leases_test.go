package leases

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestIDsSurviveAsTextAndSortAlike(t *testing.T) {
	ids := rapid.Custom(func(t *rapid.T) ID {
		key := Key(rapid.SliceOfN(rapid.ByteMin(1), len(Key{}), len(Key{})).Draw(t, "key"))
		return NewID(key, rapid.Uint64().Draw(t, "born"))
	})
	rapid.Check(t, func(t *rapid.T) {
		a, b := ids.Draw(t, "a"), ids.Draw(t, "b")
		if got, ok := ParseID(a.String()); !ok || got != a || NewID(a.Key(), a.Born()) != a {
			t.Fatalf("%v came back as %v", a, got)
		}
		if strings.Compare(a.String(), b.String()) != bytes.Compare(a[:], b[:]) {
			t.Fatalf("%v and %v sort differently as text", a, b)
		}
	})
}

func TestTextThatIsNoIDIsRefused(t *testing.T) {
	good := NewID(Key{1}, 2).String()
	for _, text := range []string{"", good[1:], good + "0", "z" + good[1:], good[:31] + "\n", good[:31] + "=", NewID(Key{}, 2).String()} {
		if id, ok := ParseID(text); ok {
			t.Errorf("%q was read as %v", text, id)
		}
	}
}

func TestTableMatchesAMap(t *testing.T) {
	keys := rapid.Custom(func(t *rapid.T) Key {
		return Key{0: rapid.ByteRange(1, 6).Draw(t, "head"), 11: rapid.ByteRange(0, 6).Draw(t, "tail")}
	})
	sorted := func(m map[Key]Lease) []Lease {
		return slices.SortedFunc(maps.Values(m), func(a, b Lease) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	}
	rapid.Check(t, func(t *rapid.T) {
		table, plain := NewTable(), map[Key]Lease{}
		frozen, then := table.Freeze(), []Lease(nil)
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				l := Lease{ID: NewID(keys.Draw(t, "key"), rapid.Uint64Range(1, 3).Draw(t, "born"))}
				table.Put(l)
				plain[l.ID.Key()] = l
			},
			"delete": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				table.Delete(key)
				delete(plain, key)
			},
			"freeze": func(*rapid.T) { frozen, then = table.Freeze(), sorted(plain) },
			"": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				if got, _ := table.At(key); got != plain[key] {
					t.Fatalf("at %v is %v, want %v", key, got, plain[key])
				}
				if _, found := table.Get(NewID(key, 2)); found != (plain[key].ID.Born() == 2) {
					t.Fatalf("the lease born at 2 is found: %v, but the key has %v", found, plain[key])
				}
				later := slices.DeleteFunc(sorted(plain), func(l Lease) bool { return bytes.Compare(l.ID[:len(key)], key[:]) <= 0 })
				if got := slices.Collect(table.After(key)); !slices.Equal(got, later) {
					t.Fatalf("after %v come %v, want %v", key, got, later)
				}
				if got := slices.Collect(frozen.After(Key{})); !slices.Equal(got, then) {
					t.Fatalf("a frozen view changed from %v to %v", then, got)
				}
			},
		})
	})
}

func TestTimersComeOutInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var timers Timers[int]
		all, plain := make([]Timer[int], 12), map[int]time.Duration{}
		for range 60 {
			i, at := rapid.IntRange(0, len(all)-1).Draw(t, "timer"), time.Duration(rapid.IntRange(0, 30).Draw(t, "at"))
			all[i].Owner = i
			switch old, set := plain[i]; rapid.IntRange(0, 3).Draw(t, "action") {
			case 0:
				timers.Set(&all[i], at)
				plain[i] = at
			case 1:
				if timers.Hasten(&all[i], at); !set || at < old {
					plain[i] = at
				}
			case 2:
				timers.Stop(&all[i])
				delete(plain, i)
			case 3:
				if next := timers.Next(); next != Never {
					owner := timers.Pop()
					if plain[owner] != next {
						t.Fatalf("timer %d, due at %v, came out at %v", owner, plain[owner], next)
					}
					delete(plain, owner)
				}
			}
			if want := slices.Min(append(slices.Collect(maps.Values(plain)), Never)); timers.Next() != want || timers.Len() != len(plain) {
				t.Fatalf("%d timers, the next at %v; want %d and %v", timers.Len(), timers.Next(), len(plain), want)
			}
		}
	})
}

func TestCountdownAdoptsOnlyAGreaterAgeOfItsOwnCount(t *testing.T) {
	const s = time.Second
	for _, test := range []struct {
		name          string
		renewals      uint64
		age, deadline time.Duration
	}{
		{"a greater age", 3, 6 * s, 106 * s},
		{"a smaller age", 3, 1 * s, 110 * s},
		{"an earlier count", 2, 6 * s, 110 * s},
		{"a later count", 4, 6 * s, 110 * s},
		{"an age beyond all measure", 3, Never, 102 * s},
	} {
		var c Countdown
		c.Start(Lease{TTL: 10 * s, Renewals: 3}, 100*s)
		adopted := c.Adopt(test.renewals, test.age, 102*s)
		if c.Deadline() != test.deadline || adopted != (test.deadline != 110*s) {
			t.Errorf("%s: adopted %v with the deadline %v, want %v", test.name, adopted, c.Deadline(), test.deadline)
		}
		if c.Left(0) != 10*s || c.Left(test.deadline-s) != s || c.Left(200*s) != 0 {
			t.Errorf("%s: the time left is not between zero and the TTL", test.name)
		}
	}
}
