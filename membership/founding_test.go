package membership

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

var founderAddresses = []string{"a:1", "b:1", "c:1"}

func cardOf(name string) Card {
	return Card{ID: NodeID("id-" + name), Boot: 1, Name: name, Address: name + ":1"}
}

func answer(hello Hello) Reply { return Reply{Address: hello.Address, Outcome: Answered, Hello: hello} }

func founder(name string) Reply { return answer(Hello{Card: cardOf(name), Founders: founderAddresses}) }

func rosterOf(cluster ClusterID, epoch uint64, names ...string) Roster {
	roster := Roster{Cluster: cluster, Epoch: epoch}
	for _, name := range names {
		roster.Voters = append(roster.Voters, Member{ID: cardOf(name).ID, Name: name, Address: cardOf(name).Address})
	}
	return roster
}

func member(name string, roster Roster) Reply {
	return answer(Hello{Card: cardOf(name), Roster: roster})
}

func with[T any](value T, change func(*T)) T {
	change(&value)
	return value
}

// checkError wants no error if want is empty, and otherwise one that contains it.
func checkError(t *testing.T, err error, want string) {
	t.Helper()
	if want == "" && err != nil || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

func TestNewFoundingChecksTheList(t *testing.T) {
	for list, want := range map[string]string{
		"b:1, a:1 ,":                      "",
		"a:1,b:1,A:01":                    "lists a:1 twice",
		"[::1]:1,[0:0::1]:1":              "lists [::1]:1 twice",
		"a:1,a:2,a:3,a:4,a:5,a:6,a:7":     "",
		"a:1,a:2,a:3,a:4,a:5,a:6,a:7,a:8": "at most 7",
		"a":                               "write HOST:PORT",
		"http://a:1":                      "write HOST:PORT",
		"a=b:1":                           "write HOST:PORT",
		"a:0":                             "from 1 to 65535",
		"a:65536":                         "from 1 to 65535",
		":1":                              "names no host",
		"0.0.0.0:1":                       "names no host",
	} {
		_, err := NewFounding(cardOf("a"), strings.Split(list, ","))
		checkError(t, err, want)
	}
}

func TestFoundingErrors(t *testing.T) {
	a, b, c := founder("a"), founder("b"), founder("c")
	running := rosterOf("x", 1, "a", "b", "c")
	wiped := with(cardOf("a"), func(c *Card) { c.ID = "new" })
	renamed := with(wiped, func(c *Card) { c.Name, c.Address = "z", ":1" })
	outsider := cardOf("d")
	down := func(address string, outcome Outcome) Reply {
		return Reply{Address: address, Outcome: outcome, Err: errors.New("another secret")}
	}
	for name, test := range map[string]struct {
		self    Card
		replies []Reply
		want    string
	}{
		"one is down":        {cardOf("a"), []Reply{a, b, down("c:1", Vacant)}, ""},
		"own proxy is down":  {cardOf("a"), []Reply{down("a:1", Vacant), b, c}, ""},
		"may yet be listed":  {outsider, []Reply{a, b, down("c:1", Unreachable)}, ""},
		"not listed":         {outsider, []Reply{a, b, down("c:1", Vacant)}, "this one included"},
		"incompatible":       {cardOf("a"), []Reply{a, b, down("c:1", Incompatible)}, "another secret"},
		"another list":       {cardOf("a"), []Reply{a, b, with(c, func(r *Reply) { r.Hello.Founders = []string{"a:1", "c:1"} })}, `"c" at c:1 has a:1,c:1`},
		"repeated name":      {cardOf("a"), []Reply{a, b, with(c, func(r *Reply) { r.Hello.Name = "b" })}, `both named "b"`},
		"two ways to a node": {cardOf("a"), []Reply{a, b, with(b, func(r *Reply) { r.Address = "c:1" })}, `"b" twice, as b:1 and c:1`},
		"copied directory":   {cardOf("a"), []Reply{a, b, with(c, func(r *Reply) { r.Hello.ID, r.Hello.Boot = "id-b", 2 })}, "is a copy"},
		"wiped":              {wiped, []Reply{member("b", running)}, "--join b:1, without --peers, then run `rubicon member replace a NEW`"},
		"wiped and moved":    {with(wiped, func(c *Card) { c.Address = "z:1" }), []Reply{member("b", running)}, "member replace a NEW"},
		"wiped and renamed": {
			renamed, []Reply{{Address: "a:1", Outcome: Answered, Hello: Hello{Card: renamed}}, member("b", running)}, "member replace a NEW",
		},
		"too late": {outsider, []Reply{member("b", running)}, "--join b:1 instead of --peers, then run `rubicon member add d`"},
	} {
		t.Run(name, func(t *testing.T) {
			founding, _ := NewFounding(test.self, founderAddresses)
			roster, err := founding.Review(test.replies)
			checkError(t, err, test.want)
			if roster.Epoch != 0 {
				t.Errorf("formed %v", roster)
			}
		})
	}
}

func TestLateFounderAdoptsTheNewestRoster(t *testing.T) {
	later := rosterOf("x", 3, "a", "c", "d")
	founding, _ := NewFounding(cardOf("a"), founderAddresses)
	roster, err := founding.Review([]Reply{founder("a"), member("b", rosterOf("x", 1, "a", "b", "c")), member("c", later)})
	if err != nil || !sameRoster(roster, later) {
		t.Fatalf("got %v, %v; want %v", roster, err, later)
	}
}

// simulatedFounder greets one address at each step, so that its rounds interleave with everybody's.
type simulatedFounder struct {
	card     Card
	founding *Founding
	roster   Roster
	round    []Reply
	stopped  bool
}

func newSimulatedFounder(card Card) *simulatedFounder {
	founding, _ := NewFounding(card, founderAddresses)
	return &simulatedFounder{card: card, founding: founding}
}

func (s *simulatedFounder) hello() Hello {
	if s.roster.Epoch > 0 {
		return Hello{Card: s.card, Roster: s.roster}
	}
	return Hello{Card: s.card, Founders: founderAddresses, Proposal: s.founding.Proposal()}
}

func (s *simulatedFounder) step(listening []*simulatedFounder, lost bool) {
	switch next := len(s.round); {
	case s.roster.Epoch > 0 || s.stopped:
	case next == len(listening):
		var err error
		s.roster, err = s.founding.Review(s.round)
		s.round, s.stopped = nil, err != nil
	case lost:
		s.round = append(s.round, Reply{Address: founderAddresses[next]})
	default:
		s.round = append(s.round, answer(listening[next].hello()))
	}
}

func threeFounders() []*simulatedFounder {
	return []*simulatedFounder{newSimulatedFounder(cardOf("a")), newSimulatedFounder(cardOf("b")), newSimulatedFounder(cardOf("c"))}
}

func TestFoundersAgreeThroughCrashes(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		nodes := threeFounders()
		for step := range 600 {
			i, faulty := random.IntN(len(nodes)), step < 100
			if faulty && nodes[i].roster.Epoch == 0 && random.IntN(20) == 0 {
				nodes[i] = newSimulatedFounder(with(nodes[i].card, func(c *Card) { c.Boot++ }))
			}
			nodes[i].step(nodes, faulty && random.IntN(10) == 0)
		}
		for _, node := range nodes {
			if want := rosterOf(nodes[0].roster.Cluster, 1, "a", "b", "c"); !sameRoster(node.roster, want) {
				t.Fatalf("seed %d: %s has %v, want %v", seed, node.card.Name, node.roster, want)
			}
		}
	}
}

// Two nodes take turns behind the third address, as when it is wiped and later gets its directory back.
func TestOverlappingFoundersNeverSplit(t *testing.T) {
	formed := map[ClusterID]int{}
	for seed := range uint64(10_000) {
		random := rand.New(rand.NewPCG(seed, 0))
		nodes := append(threeFounders(), newSimulatedFounder(with(cardOf("c"), func(c *Card) { c.ID = "other" })))
		for range 60 {
			if random.IntN(4) == 0 {
				nodes[2], nodes[3] = nodes[3], nodes[2]
			}
			node := nodes[random.IntN(len(nodes))]
			for range 1 + random.IntN(8) {
				node.step(nodes[:3], random.IntN(10) == 0)
			}
		}
		if a, b := nodes[0].roster, nodes[1].roster; a.Epoch > 0 && b.Epoch > 0 {
			if formed[a.Cluster]++; !sameRoster(a, b) {
				t.Fatalf("seed %d: two clusters formed: %v and %v", seed, a, b)
			}
		}
	}
	if len(formed) != 2 {
		t.Errorf("each of the two possible clusters should form in some runs, but got %v", formed)
	}
}

func TestFoundingAlone(t *testing.T) {
	var clusters []ClusterID
	for _, name := range []string{"a", "b"} {
		founding, _ := NewFounding(cardOf(name), nil)
		roster, err := founding.Review(nil)
		if err != nil || !sameRoster(roster, rosterOf(roster.Cluster, 1, name)) || slices.Contains(clusters, roster.Cluster) {
			t.Errorf("got %v, %v after clusters %v", roster, err, clusters)
		}
		clusters = append(clusters, roster.Cluster)
	}
}
