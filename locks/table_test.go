package locks

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

var (
	testNames  = []string{"a", "a/", "b"}
	testLimits = Limits{Holders: 4, Waiters: 2 * shortQueue}
)

// plainLock is a lock with no index, that never forgets its last token.
type plainLock struct {
	claims []Claim
	last   uint64
}

func (l *plainLock) holders() int {
	return len(slices.DeleteFunc(slices.Clone(l.claims), func(c Claim) bool { return c.Token == 0 }))
}

// fits reports whether claim i may hold together with all before it.
func fits(claims []Claim, i int) bool {
	exclusive := slices.ContainsFunc(claims[:i+1], func(c Claim) bool { return !c.Shared })
	return i == 0 || !exclusive && i < testLimits.Holders && (claims[i].Limit == 0 || i < int(claims[i].Limit))
}

func (l *plainLock) judge(c Claim) Verdict {
	switch {
	case c.Shared && slices.ContainsFunc(l.claims, func(o Claim) bool { return o.Shared && o.Limit != c.Limit }):
		return LimitMismatch
	case fits(append(slices.Clone(l.claims), c), len(l.claims)):
		return WouldHold
	case c.Shared && l.holders() == testLimits.Holders && int(c.Limit) != testLimits.Holders:
		return TooManyHolders
	case len(l.claims)-l.holders() == testLimits.Waiters:
		return TooManyWaiters
	}
	return WouldWait
}

func (l *plainLock) grant(now uint64) {
	for i := range l.claims {
		if l.claims[i].Token == 0 && fits(l.claims, i) {
			l.last = max(l.last+1, now)
			l.claims[i].Token = l.last
		}
	}
}

func describe(c *Claim) string { return fmt.Sprintf("%x:%d:%s ", c.ID[:2], c.Token, c.Value) }

func dump(v View) (text string) {
	for l := range v.Locks("", "") {
		text += l.Name + "="
		for _, c := range l.Claims() {
			text += describe(c)
		}
	}
	return text
}

// trial runs a table beside plain locks.
type trial struct {
	table  *Table
	step   Step
	plain  map[string]*plainLock
	joined int

	frozen     View
	frozenText string
}

func (tr *trial) join(t *rapid.T) {
	name := rapid.SampledFrom(testNames).Draw(t, "name")
	var c Claim
	if c.Shared = rapid.Bool().Draw(t, "shared"); c.Shared {
		c.Limit = rapid.SampledFrom([]uint32{0, 2, 4}).Draw(t, "limit")
	}
	for range rapid.SampledFrom([]int{1, 1, 3, 9}).Draw(t, "times") {
		tr.joined++
		c.ID = ClaimID{byte(tr.joined >> 8), byte(tr.joined)}
		l := tr.plain[name]
		verdict := l.judge(c)
		if got := tr.table.Judge(&tr.step, name, &c); got != verdict {
			t.Fatalf("the verdict is %d, want %d", got, verdict)
		}
		if verdict > WouldWait {
			return
		}
		if held := tr.table.Join(&tr.step, name, c); held != (verdict == WouldHold) {
			t.Fatalf("held is %v after the verdict %d", held, verdict)
		}
		l.claims = append(l.claims, c)
		l.grant(tr.step.Timestamp)
	}
}

// onClaim makes an action of a change to one claim.
func (tr *trial) onClaim(change func(name string, l *plainLock, i int)) func(*rapid.T) {
	return func(t *rapid.T) {
		name := rapid.SampledFrom(testNames).Draw(t, "name")
		if l := tr.plain[name]; len(l.claims) > 0 {
			change(name, l, rapid.IntRange(0, len(l.claims)-1).Draw(t, "claim"))
		}
	}
}

func (tr *trial) remove(name string, l *plainLock, i int) {
	tr.table.Remove(&tr.step, name, l.claims[i].ID, ByRelease)
	tr.table.Settle(&tr.step, name)
	l.claims = slices.Delete(l.claims, i, i+1)
	l.grant(tr.step.Timestamp)
}

func (tr *trial) compare(t *rapid.T) {
	want, waiters := "", 0
	for _, name := range testNames {
		l := tr.plain[name]
		if len(l.claims) > 0 {
			want += name + "="
		}
		waiters += len(l.claims) - l.holders()
		for i, c := range l.claims {
			want += describe(&c)
			found, place := tr.table.Lock(name).Find(c.ID)
			if found == nil || place != max(0, i+1-l.holders()) || c.Held() && tr.table.Lock(name).Holder(c.Token) != found {
				t.Fatalf("claim %d of %q is found as %v at place %d", i, name, found, place)
			}
		}
	}
	if got := dump(tr.table.View); got != want || tr.table.Waiters() != waiters {
		t.Fatalf("the table has %s with %d waiters, want %s with %d", got, tr.table.Waiters(), want, waiters)
	}
	if got := dump(tr.frozen); got != tr.frozenText {
		t.Fatalf("a frozen view changed from %s to %s", tr.frozenText, got)
	}
}

func TestTableMatchesPlainLocks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tr := &trial{table: NewTable(testLimits), step: Step{Timestamp: 1}, plain: map[string]*plainLock{}, frozen: newView()}
		for _, name := range testNames {
			tr.plain[name] = new(plainLock)
		}
		t.Repeat(map[string]func(*rapid.T){
			"":       tr.compare,
			"join":   tr.join,
			"remove": tr.onClaim(tr.remove),
			"drain": tr.onClaim(func(name string, l *plainLock, _ int) {
				for len(l.claims) > 0 {
					tr.remove(name, l, 0)
				}
			}),
			"update": tr.onClaim(func(name string, l *plainLock, i int) {
				l.claims[i].Value += "x"
				tr.table.SetValue(&tr.step, name, l.claims[i].ID, l.claims[i].Value)
			}),
			"pass time": func(t *rapid.T) {
				tr.step.Timestamp += rapid.Uint64Range(0, 5).Draw(t, "ticks")
				tr.table.DropFloor(&tr.step, rapid.SampledFrom(testNames).Draw(t, "name"))
			},
			"freeze": func(*rapid.T) { tr.frozen, tr.frozenText = tr.table.Freeze(), dump(tr.table.View) },
		})
	})
}

func TestFreeNameIsKeptOnlyUntilTimePassesItsToken(t *testing.T) {
	table := NewTable(testLimits)
	cycle := func(acquired, released uint64) {
		table.Join(&Step{Timestamp: acquired}, "a", Claim{})
		table.Remove(new(Step), "a", ClaimID{}, ByRelease)
		table.Settle(&Step{Timestamp: released}, "a")
	}
	if cycle(5, 6); table.Len() != 0 || table.HasFloor("a") {
		t.Fatal("the usual cycle left something behind")
	}
	cycle(7, 7)
	if table.DropFloor(&Step{Timestamp: 7}, "a"); !table.HasFloor("a") {
		t.Fatal("token 7 was forgotten at time 7, so it could be granted again")
	}
	if table.DropFloor(&Step{Timestamp: 8}, "a"); table.HasFloor("a") {
		t.Fatal("token 7 is still kept at time 8")
	}
}

func TestLocksAreListedByPrefixAndPlace(t *testing.T) {
	table := NewTable(testLimits)
	for _, name := range []string{"b", "a//b", "a", "a/../b", "a/", "A"} {
		table.Join(&Step{Timestamp: 1}, name, Claim{})
	}
	for _, test := range []struct{ prefix, after, want string }{
		{"", "", "[A a a/ a/../b a//b b]"},
		{"a/", "", "[a/ a/../b a//b]"},
		{"a/", "A", "[a/ a/../b a//b]"},
		{"a/", "a/", "[a/../b a//b]"},
		{"a", "az", "[]"},
	} {
		var names []string
		for l := range table.Locks(test.prefix, test.after) {
			names = append(names, l.Name)
		}
		if got := fmt.Sprint(names); got != test.want {
			t.Errorf("prefix %q after %q: got %s, want %s", test.prefix, test.after, got, test.want)
		}
	}
}

func TestRestoreRefusesWhatNoTableCouldHold(t *testing.T) {
	one, two := ClaimID{1}, ClaimID{2}
	for name, claims := range map[string][]*Claim{
		"no claims":              nil,
		"one id twice":           {{ID: one, Token: 1}, {ID: one}},
		"two exclusive holders":  {{ID: one, Token: 1}, {ID: two, Token: 2}},
		"a holder behind a wait": {{ID: one, Shared: true}, {ID: two, Shared: true, Token: 1}},
		"falling tokens":         {{ID: one, Shared: true, Token: 2}, {ID: two, Shared: true, Token: 1}},
		"a token above the last": {{ID: one, Token: 10}},
		"two limits":             {{ID: one, Shared: true, Limit: 2, Token: 1}, {ID: two, Shared: true, Limit: 3}},
		"holders past the limit": {{ID: one, Shared: true, Limit: 1, Token: 1}, {ID: two, Shared: true, Limit: 1, Token: 2}},
	} {
		if NewTable(testLimits).Restore("a", 9, claims) == nil {
			t.Errorf("a lock with %s was taken", name)
		}
	}
	table := NewTable(testLimits)
	if err := table.Restore("a", 9, []*Claim{{Token: 9}}); err != nil {
		t.Fatal(err)
	}
	if table.RestoreFloor(Floor{"a", 9}) == nil || table.Restore("a", 9, []*Claim{{Token: 9}}) == nil {
		t.Error("a name was taken twice")
	}
}
