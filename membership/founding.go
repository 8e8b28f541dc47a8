package membership

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"rubicon/caesar/wire"
)

// Founding is one founder's part in making a cluster's first roster.
//
// The founder greets every address on its list, round after round. Once all answer, it proposes the roster that they
// make up, and shows that in its own hello. It forms the cluster after a round in which every founder, itself
// included, showed the proposal that it held all through that round. So two founders that are in each other's rosters
// cannot form different ones: each would have to have seen the other before the other's last round began.
//
// A founder that missed this, say by a crash, adopts the roster of one that has it on disk.
type Founding struct {
	self      Card
	addresses []string
	proposal  Roster
	// steady holds the nodes that were in every proposal so far. Any other may have formed a roster that the
	// rest have since given up, so its word alone is not taken.
	steady []NodeID
}

// NewFounding checks the list of all the founders' addresses. The node finds itself there by asking, since an
// address may lead to it through a proxy.
func NewFounding(self Card, addresses []string) (*Founding, error) {
	addresses, err := CleanAddresses("--peers", addresses)
	if err != nil {
		return nil, err
	}
	slices.Sort(addresses)
	for i := 1; i < len(addresses); i++ {
		if addresses[i] == addresses[i-1] {
			return nil, fmt.Errorf("--peers lists %s twice: list each founder once", addresses[i])
		}
	}
	if len(addresses) > MaxVoters {
		return nil, fmt.Errorf("--peers lists %d nodes, and a cluster has at most %d voters: list 3, 5 or 7", len(addresses), MaxVoters)
	}
	return &Founding{self: self, addresses: addresses}, nil
}

// Addresses returns whom to greet. The node shows the same list as its hello's Founders.
func (f *Founding) Addresses() []string { return f.addresses }

// Proposal returns what the node must show in its hello from before the next round on.
func (f *Founding) Proposal() Roster { return f.proposal }

// Review reads the replies of one round, one for each address. It returns the cluster's roster, or a zero roster if
// another round is needed. Errors are final. The roster's epoch is above 1 if the others have changed members since.
// With no addresses at all, the node founds a cluster alone.
func (f *Founding) Review(replies []Reply) (Roster, error) {
	if len(f.addresses) == 0 {
		return firstRoster([]Reply{{Address: f.self.Address, Hello: Hello{Card: f.self}}}), nil
	}
	if adopted := f.adoptable(replies); adopted.Epoch > 0 {
		f.proposal = adopted
		return adopted, nil
	}
	for _, check := range []func([]Reply) error{f.checkNotFounded, firstIncompatible, f.checkListed, f.checkLists, checkDistinct} {
		if err := check(replies); err != nil {
			return Roster{}, err
		}
	}
	if len(Missing(replies)) > 0 {
		return Roster{}, nil
	}
	roster := firstRoster(replies)
	if !sameRoster(roster, f.proposal) {
		f.propose(roster)
		return Roster{}, nil
	}
	for _, reply := range replies {
		if !sameRoster(reply.Hello.Proposal, roster) && !sameRoster(reply.Hello.Roster, roster) {
			return Roster{}, nil
		}
	}
	return roster, nil
}

// Missing returns the addresses at which neither a founder nor a member of a cluster answered.
func Missing(replies []Reply) []string {
	var missing []string
	for _, reply := range replies {
		if len(reply.Hello.Founders) == 0 && !reply.Hello.InCluster() {
			missing = append(missing, reply.Address)
		}
	}
	return missing
}

func (f *Founding) propose(roster Roster) {
	if f.proposal.Epoch == 0 {
		for _, voter := range roster.Voters {
			f.steady = append(f.steady, voter.ID)
		}
	}
	f.steady = slices.DeleteFunc(f.steady, func(id NodeID) bool { return roster.Position(id) < 0 })
	f.proposal = roster
}

func (f *Founding) adoptable(replies []Reply) Roster {
	var newest Roster
	for _, reply := range replies {
		roster := reply.Hello.Roster
		trusted := roster.Epoch > 1 || f.proposal.Epoch == 0 || slices.Contains(f.steady, reply.Hello.ID)
		if trusted && roster.Position(f.self.ID) >= 0 && roster.Epoch > newest.Epoch {
			newest = roster
		}
	}
	return newest
}

// checkNotFounded turns this node away if a cluster exists without it.
func (f *Founding) checkNotFounded(replies []Reply) error {
	for _, reply := range replies {
		roster := reply.Hello.Roster
		if !reply.Hello.InCluster() || roster.Position(f.self.ID) >= 0 {
			continue
		}
		if old := f.predecessor(roster, replies); old >= 0 {
			name := roster.Voters[old].Name
			return fmt.Errorf("this node stands in the place of voter %q, but does not have its data directory, so it must not vote for it. "+
				"If --data is wrong, correct it. If the data is lost, %s", name, replaceAdvice(name, reply.Address))
		}
		return fmt.Errorf("the node at %s is already in a cluster, in which this node has no vote. "+
			"To add this node, start it with --join %s instead of --peers, then run `rubicon member add %s`", reply.Address, reply.Address, f.self.Name)
	}
	return nil
}

// predecessor returns the position of the voter whose address or name this node has, or -1.
func (f *Founding) predecessor(roster Roster, replies []Reply) int {
	for _, reply := range replies {
		if at := voterAt(roster, reply.Address); at >= 0 && reply.isFrom(f.self) {
			return at
		}
	}
	if at := voterAt(roster, f.self.Address); at >= 0 {
		return at
	}
	return roster.Named(f.self.Name)
}

// checkListed fails once no address on the list can still turn out to be this node's.
func (f *Founding) checkListed(replies []Reply) error {
	for _, reply := range replies {
		if reply.isFrom(f.self) || reply.Outcome == Unreachable || reply.Outcome == Vacant && reply.Address == f.self.Address {
			return nil
		}
	}
	return fmt.Errorf("none of the addresses in --peers (%s) leads to this node, which is at %s: list every founder, this one included",
		strings.Join(f.addresses, ","), f.self.Address)
}

func (f *Founding) checkLists(replies []Reply) error {
	for _, reply := range replies {
		if theirs := reply.Hello.Founders; len(theirs) > 0 && !slices.Equal(theirs, f.addresses) {
			return fmt.Errorf("--peers differs: this node has %s, and %q at %s has %s. Give every founder the same list, its own address included",
				strings.Join(f.addresses, ","), reply.Hello.Name, reply.Address, strings.Join(theirs, ","))
		}
	}
	return nil
}

func checkDistinct(replies []Reply) error {
	for i, a := range replies {
		for _, b := range replies[i+1:] {
			switch {
			case a.Outcome != Answered || b.Outcome != Answered:
			case a.isFrom(b.Hello.Card):
				return fmt.Errorf("--peers lists node %q twice, as %s and %s: list each founder once", a.Hello.Name, a.Address, b.Address)
			case a.Hello.ID == b.Hello.ID:
				return fmt.Errorf("the nodes at %s and %s have the same id, so one's data directory is a copy: start each founder with an empty --data",
					a.Address, b.Address)
			case a.Hello.Name == b.Hello.Name:
				return fmt.Errorf("the nodes at %s and %s are both named %q: give each founder its own --name", a.Address, b.Address, a.Hello.Name)
			}
		}
	}
	return nil
}

// firstRoster orders the founders by name, and derives the cluster's id from theirs.
func firstRoster(founders []Reply) Roster {
	roster := Roster{Epoch: 1}
	for _, founder := range founders {
		roster.Voters = append(roster.Voters, Member{ID: founder.Hello.ID, Name: founder.Hello.Name, Address: founder.Address})
	}
	slices.SortFunc(roster.Voters, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	var ids []byte
	for _, voter := range roster.Voters {
		ids = wire.AppendString(ids, voter.ID)
	}
	digest := sha256.Sum256(ids)
	roster.Cluster = ClusterID(hex.EncodeToString(digest[:8]))
	return roster
}

func sameRoster(a, b Roster) bool {
	return a.Cluster == b.Cluster && a.Epoch == b.Epoch && slices.Equal(a.Voters, b.Voters)
}
