package membership

import (
	"errors"
	"testing"
)

func TestJudge(t *testing.T) {
	old, current, next := rosterOf("x", 1, "a", "b", "c"), rosterOf("x", 2, "a", "b"), rosterOf("x", 3, "a")
	host := member("a", current).Hello
	guest := func(name string, roster Roster, purpose Purpose) Hello {
		return Hello{Card: cardOf(name), Roster: roster, Purpose: purpose, To: host.ID}
	}
	namedB := func(h *Hello) { h.Name = "b" }
	for name, test := range map[string]struct {
		host, guest Hello
		want        Verdict
	}{
		"anybody may ask":                 {host, guest("z", rosterOf("y", 1, "z"), ToAsk), Welcome},
		"voter":                           {host, guest("b", current, ToLink), Welcome},
		"removed and unaware":             {host, guest("c", old, ToLink), Welcome},
		"removed, its name reused":        {host, with(guest("c", old, ToLink), namedB), Welcome},
		"joiner":                          {host, guest("d", Roster{}, ToJoin), Welcome},
		"joiner with a voter's name":      {host, with(guest("d", Roster{}, ToJoin), namedB), NameOfVoter},
		"the same, linking":               {host, with(guest("d", current, ToLink), namedB), NameOfVoter},
		"name freed in an epoch to come":  {host, with(guest("d", next, ToLink), namedB), Welcome},
		"another cluster":                 {host, guest("b", rosterOf("y", 2, "a", "b"), ToLink), Foreign},
		"stream without a cluster":        {host, guest("b", Roster{}, ToStream), Foreign},
		"expects another node":            {host, with(guest("b", current, ToLink), func(h *Hello) { h.To = "id-c" }), Later},
		"host has no roster":              {founder("a").Hello, guest("b", current, ToLink), Later},
		"copy of the host wants to join ": {host, with(guest("a", Roster{}, ToJoin), func(h *Hello) { h.Boot++ }), Twin},
	} {
		if got := Judge(test.host, test.guest); got != test.want {
			t.Errorf("%s: got verdict %d, want %d", name, got, test.want)
		}
	}
}

func TestContest(t *testing.T) {
	roster := rosterOf("x", 1, "a", "b")
	otherID := func(c *Card) { c.ID = "other" }
	for name, test := range map[string]struct {
		guest  string
		linked Card
		want   Verdict
	}{
		"unrelated":                  {"b", cardOf("d"), Welcome},
		"the guest itself":           {"b", cardOf("b"), Welcome},
		"another run of the guest":   {"b", with(cardOf("b"), func(c *Card) { c.Boot++ }), Twin},
		"two joiners with one name":  {"d", with(cardOf("d"), otherID), NameOfJoiner},
		"a voter never loses a name": {"b", with(cardOf("b"), otherID), Welcome},
	} {
		guest := Hello{Card: cardOf(test.guest), Roster: roster, Purpose: ToLink}
		if got := Contest(member("a", roster).Hello, guest, test.linked); got != test.want {
			t.Errorf("%s: got verdict %d, want %d", name, got, test.want)
		}
	}
}

func TestReviewJoin(t *testing.T) {
	old, current := rosterOf("x", 1, "a", "b", "c"), rosterOf("x", 2, "a", "b")
	refused := func(reply Reply, verdict Verdict) Reply {
		return with(reply, func(r *Reply) { r.Hello.Verdict = verdict })
	}
	incompatible := Reply{Outcome: Incompatible, Err: errors.New("another secret")}
	for name, test := range map[string]struct {
		replies []Reply
		roster  Roster
		err     string
	}{
		"nobody yet":                {[]Reply{{}, founder("a")}, Roster{}, ""},
		"the newest wins":           {[]Reply{refused(member("c", old), NameOfVoter), member("a", current), incompatible}, current, ""},
		"one objection is enough":   {[]Reply{member("a", current), refused(member("b", current), NameOfJoiner)}, Roster{}, "another --name"},
		"only an incompatible node": {[]Reply{{}, incompatible}, Roster{}, "another secret"},
		"only itself":               {[]Reply{answer(Hello{Card: cardOf("d")})}, Roster{}, "no node but this one"},
		"two clusters":              {[]Reply{member("a", current), member("z", rosterOf("y", 1, "z"))}, Roster{}, "two clusters"},
	} {
		t.Run(name, func(t *testing.T) {
			roster, err := ReviewJoin(cardOf("d"), test.replies)
			checkError(t, err, test.err)
			if !sameRoster(roster, test.roster) {
				t.Errorf("got %v, want %v", roster, test.roster)
			}
		})
	}
}

func TestReviewRestart(t *testing.T) {
	first, later := rosterOf("x", 1, "a", "b"), rosterOf("x", 2, "a", "b")
	stranger, displacing := member("z", rosterOf("y", 1, "z")), member("z", rosterOf("y", 1, "z", "a"))
	for name, test := range map[string]struct {
		roster  Roster
		replies []Reply
		want    string
	}{
		"all down":                          {first, []Reply{member("a", first), {Address: "b:1"}}, ""},
		"a wiped member founded its own":    {first, []Reply{member("a", first), member("b", rosterOf("y", 1, "b"))}, ""},
		"stranger at a past member's place": {later, []Reply{stranger}, ""},
		"stranger among silent seeds":       {first, []Reply{stranger, {Address: "q:1"}}, ""},
		"stranger beside a member":          {first, []Reply{displacing, member("b", first)}, ""},
		"told to join another cluster":      {first, []Reply{stranger}, "an empty --data"},
		"in another cluster's voter's seat": {later, []Reply{displacing, {Address: "q:1"}}, "belongs to cluster x"},
		"the original is running":           {first, []Reply{with(member("a", first), func(r *Reply) { r.Hello.Boot++ })}, "is a copy"},
	} {
		t.Run(name, func(t *testing.T) {
			checkError(t, ReviewRestart(member("a", test.roster).Hello, test.replies), test.want)
		})
	}
}
