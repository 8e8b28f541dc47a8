package sim

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"rubicon/coord/api"
	"rubicon/leases"
	"rubicon/locks"
)

// event is a change to a claim, in a form that can be compared.
type event struct {
	name   string
	kind   locks.Kind
	reason locks.Reason
	claim
	room  int // how many may hold the lock along with this claim, itself included
	since int64
}

// claim is what clients are shown of a claim.
type claim struct {
	owner, value, lease string
	token               uint64
}

const unlimited = 1 << 30

var kinds = map[locks.Kind]api.EventKind{
	locks.Queued: api.EventQueued, locks.Acquired: api.EventAcquired, locks.Updated: api.EventUpdated,
	locks.Released: api.EventReleased, locks.Cancelled: api.EventCancelled,
}

func roomOf(shared bool, limit int) int {
	switch {
	case !shared:
		return 1
	case limit == 0:
		return unlimited
	}
	return limit
}

func eventOf(e locks.Event) event {
	c := e.Claim
	return event{
		name: e.Name, kind: e.Kind, reason: e.Reason, room: roomOf(c.Shared, int(c.Limit)), since: c.Since,
		claim: claim{c.Owner, c.Value, leases.ID(c.Lease).String(), c.Token},
	}
}

func claimOf(c api.Claim) claim { return claim{c.Owner, c.Value, c.Lease, c.Token} }

func (e event) ends() bool { return e.kind == locks.Released || e.kind == locks.Cancelled }

func (e event) String() string {
	return fmt.Sprintf("%s %s by %s (token %d, reason %d, since %d)", e.name, kinds[e.kind], e.owner, e.token, e.reason, e.since)
}

func (c claim) String() string {
	return c.owner + "=" + c.value + "#" + strconv.FormatUint(c.token, 10) + " "
}

// stateOf is a lock in the form of lockHistory.states.
func stateOf(lock api.Lock) string {
	var state strings.Builder
	for _, c := range slices.Concat(lock.Holders, lock.Waiters) {
		state.WriteString(claimOf(c).String())
	}
	return state.String()
}

// lockHistory is all that has happened to one name.
type lockHistory struct {
	events    []event
	states    []string // the claims before each event, and after the last
	claims    []event  // the latest event of each holder, and then of each waiter
	holders   int
	lastToken uint64
	beliefs   []*belief
}

func (l *lockHistory) find(owner string) int {
	return slices.IndexFunc(l.claims, func(e event) bool { return e.owner == owner })
}

// add checks that a lock has room for each holder, serves in order of arrival, and gives rising tokens.
func (l *lockHistory) add(w *world, e event) {
	at := l.find(e.owner)
	if at < 0 && (e.kind == locks.Queued || e.kind == locks.Acquired) {
		at, l.claims = len(l.claims), append(l.claims, e)
	}
	crowded := func(holder event) bool { return min(holder.room, e.room) <= l.holders }
	switch {
	case at < 0:
		w.failf("there is no such claim: %v", e)
	case e.ends():
		l.claims = slices.Delete(l.claims, at, at+1)
		if at < l.holders {
			l.holders--
		}
	case e.kind != locks.Acquired:
		l.claims[at] = e
	case slices.ContainsFunc(l.claims[:l.holders], crowded):
		w.failf("%v, while it is held: %v", e, l.claims)
	case at != l.holders:
		w.failf("%v, out of turn: %v", e, l.claims)
	case e.token <= l.lastToken:
		w.failf("%v, after token %d", e, l.lastToken)
	default:
		l.claims[at], l.lastToken = e, e.token
		l.holders++
		w.paths["grant"]++
	}
	var state strings.Builder
	for _, c := range l.claims {
		state.WriteString(c.claim.String())
	}
	l.events, l.states = append(l.events, e), append(l.states, state.String())
}

// placesOf lists the points of the history, from a given one on, at which the lock was as shown.
func (l *lockHistory) placesOf(shown api.Lock, from int) (places []int) {
	for state := stateOf(shown); from < len(l.states); from++ {
		if l.states[from] == state {
			places = append(places, from)
		}
	}
	return places
}

// belief is the span of true time in which a client is sure that it holds a lock.
type belief struct {
	token       uint64
	room        int
	from, until time.Duration
}

// checkBeliefs checks that no more clients were ever sure of the lock than it has room for. Only a forced release
// may take a lock from under a client.
func (l *lockHistory) checkBeliefs(w *world) {
	forced := map[uint64]bool{}
	for _, e := range l.events {
		forced[e.token] = forced[e.token] || e.reason == locks.ByForce
	}
	var sure []*belief
	for _, b := range l.beliefs { // they begin in order
		if forced[b.token] || b.until <= b.from {
			continue
		}
		sure = append(slices.DeleteFunc(sure, func(old *belief) bool { return old.until <= b.from }), b)
		if slices.ContainsFunc(sure, func(other *belief) bool { return other.room < len(sure) }) {
			w.failf("at %v, the holders of tokens %d and %d are both sure of %s", b.from, sure[0].token, b.token, l.events[0].name)
		}
	}
}
