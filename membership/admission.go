package membership

import (
	"errors"
	"fmt"
	"slices"
)

// Verdict is a node's answer to a hello. It is a code and not a text, so that a node prints only its own words.
type Verdict uint8

// The verdicts. Their values are part of the link format.
const (
	Welcome      Verdict = iota
	Later                // not ready, linked already, or not the node expected
	Foreign              // the two are in different clusters
	Twin                 // another live process has the guest's id
	NameOfVoter          // a voter with another id has the guest's name
	NameOfJoiner         // so has a live node without a vote
)

// Judge gives the host's verdict on a guest, as far as their two hellos decide it.
// Any node of the host's cluster may link, whatever its epoch: that is how it catches up.
func Judge(host, guest Hello) Verdict {
	switch {
	case guest.Purpose == ToAsk:
		return Welcome
	case !host.InCluster():
		return Later
	case guest.Purpose != ToJoin && guest.Roster.Cluster != host.Roster.Cluster:
		return Foreign
	case guest.Purpose != ToJoin && guest.To != host.ID:
		return Later
	case guest.ID == host.ID && guest.Boot != host.Boot:
		return Twin
	case isJoiner(host, guest) && host.Roster.Named(guest.Name) >= 0:
		return NameOfVoter
	}
	return Welcome
}

// Contest gives the verdict on a guest if a node that is linked to the host proves to be still alive.
// The node that was there first wins. Welcome means that the two are no rivals.
func Contest(host, guest Hello, linked Card) Verdict {
	switch {
	case guest.Purpose == ToAsk:
		return Welcome
	case linked.ID == guest.ID && linked.Boot != guest.Boot:
		return Twin
	case linked.ID != guest.ID && linked.Name == guest.Name && isJoiner(host, guest):
		return NameOfJoiner
	}
	return Welcome
}

// isJoiner reports whether the guest has no vote as far as either knows. A host that lags cannot tell.
func isJoiner(host, guest Hello) bool {
	return host.Roster.Epoch >= guest.Roster.Epoch && host.Roster.Position(guest.ID) < 0 && guest.Roster.Position(guest.ID) < 0
}

// Refusal returns why a node may not take part, if the reply turns it away for good.
func Refusal(self Card, reply Reply) error {
	switch reply.Hello.Verdict {
	case Twin:
		return twinError(self, reply.Address)
	case NameOfVoter:
		return fmt.Errorf("the cluster at %s already has a voter named %q, with another data directory. "+
			"To add this node, start it with another --name. To replace that voter while it runs, %s",
			reply.Address, self.Name, replaceAdvice(self.Name, reply.Address))
	case NameOfJoiner:
		return fmt.Errorf("another node named %q is already waiting to join the cluster at %s: stop it, or start this one with another --name",
			self.Name, reply.Address)
	}
	return nil
}

func twinError(self Card, witness string) error {
	return fmt.Errorf("another running process has this node's id %s, as %s shows: this data directory is a copy. "+
		"To move the node, stop the other process first and move its directory. To add a node, start with an empty --data, a new --name and --join",
		self.ID, witness)
}

func replaceAdvice(old, join string) string {
	return fmt.Sprintf("start it with a new --name and --join %s, without --peers, then run `rubicon member replace %s NEW`, where NEW is the new name",
		join, old)
}

// ReviewJoin reads the replies to a round of ToJoin hellos. It returns the newest roster among them, or a zero
// roster if the node should ask again. Errors are final.
func ReviewJoin(self Card, replies []Reply) (Roster, error) {
	others := slices.DeleteFunc(slices.Clone(replies), func(r Reply) bool { return r.isFrom(self) })
	if len(others) == 0 {
		return Roster{}, errors.New("--join names no node but this one: give it the peer address of a member of the cluster")
	}
	var newest Reply
	for _, reply := range others {
		switch roster := reply.Hello.Roster; {
		case !reply.Hello.InCluster():
		case newest.Hello.InCluster() && roster.Cluster != newest.Hello.Roster.Cluster:
			return Roster{}, fmt.Errorf("--join names nodes of two clusters, at %s and %s: list members of one only", newest.Address, reply.Address)
		case roster.Epoch > newest.Hello.Roster.Epoch, roster.Epoch == newest.Hello.Roster.Epoch && reply.Hello.Verdict > newest.Hello.Verdict:
			newest = reply
		}
	}
	if !newest.Hello.InCluster() {
		return Roster{}, firstIncompatible(others)
	}
	if newest.Hello.Verdict != Welcome {
		return Roster{}, Refusal(self, newest)
	}
	return newest.Hello.Roster, nil
}

func firstIncompatible(replies []Reply) error {
	for _, reply := range replies {
		if reply.Outcome == Incompatible {
			return reply.Err
		}
	}
	return nil
}

// ReviewRestart reads the first replies that a node with a roster gets from the addresses it was started with.
// It returns an error if the node was plainly started on the wrong data directory. A stranger that has merely
// taken over the address of a member, present or past, is no reason to stop.
func ReviewRestart(self Hello, replies []Reply) error {
	var foreign []Reply
	others := 0
	for _, reply := range replies {
		switch {
		case reply.isFrom(self.Card):
			continue
		case reply.Hello.ID == self.ID && reply.Hello.Roster.Cluster == self.Roster.Cluster:
			return twinError(self.Card, reply.Address)
		case reply.Hello.InCluster() && reply.Hello.Roster.Cluster != self.Roster.Cluster:
			foreign = append(foreign, reply)
		}
		others++
	}
	if slices.ContainsFunc(replies, func(r Reply) bool { return !r.isFrom(self.Card) && r.Hello.Roster.Cluster == self.Roster.Cluster }) {
		return nil
	}
	for _, reply := range foreign {
		inTheirPlace := voterAt(reply.Hello.Roster, self.Address) >= 0
		// Before the first change of members, the roster has every address at which a member was founded.
		pointedAway := len(foreign) == others && self.Roster.Epoch == 1 && voterAt(self.Roster, reply.Address) < 0
		if inTheirPlace || pointedAway {
			return ForeignError(self, reply)
		}
	}
	return nil
}

// ErrImpostor stops a node that makes a cluster of its own where another cluster has a voter.
var ErrImpostor = errors.New("this node would be a second cluster in the place of a voter")

// ReviewCaller reads the hello that a node gets while it is, or is about to be, the only founder of a cluster. Such a
// node has nobody to ask whether it was a voter before its directory was emptied. But that voter's peers keep dialling
// it, which shows it even if the node's name has changed and the roster's address is stale.
func ReviewCaller(self, caller Hello) error {
	at := caller.Roster.Position(caller.To)
	if caller.Purpose != ToLink || at < 0 || caller.Roster.Position(self.ID) >= 0 || caller.Roster.Cluster == self.Roster.Cluster {
		return nil
	}
	name := caller.Roster.Voters[at].Name
	return fmt.Errorf("%w: %q at %s expects voter %q here, and both clusters would grant the same locks. "+
		"If --data or --peer-listen is wrong, correct it. If that voter's data is lost, empty --data, %s. "+
		"If this node was restored from a backup, stop every node of the old cluster and restore again",
		ErrImpostor, caller.Name, caller.Address, name, replaceAdvice(name, caller.Address))
}

// ForeignError describes a meeting with a node of another cluster.
func ForeignError(self Hello, reply Reply) error {
	return fmt.Errorf("this data directory belongs to cluster %s, but %q at %s is in another cluster, %s. "+
		"Check --data, --peers and --join on both. To move a node to another cluster, start it with an empty --data, a new --name and --join",
		self.Roster.Cluster, reply.Hello.Name, reply.Address, reply.Hello.Roster.Cluster)
}

func voterAt(roster Roster, address string) int {
	return slices.IndexFunc(roster.Voters, func(m Member) bool { return m.Address == address })
}
