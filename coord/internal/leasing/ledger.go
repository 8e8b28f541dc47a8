package leasing

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
	"rubicon/membership"
)

// Ledger is what a node works out for itself from the leases: when each is due. No operation's effect depends on it.
type Ledger struct {
	State *leaseops.State

	mu        sync.RWMutex // for TimeLeft; the loop takes it only to write
	accounts  map[leases.ID]*Account
	deadlines leases.Timers[*Account]
	lingering map[leases.Key][]*Account // ended, and not emptied in the same step
	untimed   []*Account                // from a snapshot, until it is installed
}

// Account is a lease, until it has ended and has no attachments left.
type Account struct {
	ID    leases.ID
	Ended leaseops.Reason // zero while it lasts
	Clock leases.Countdown

	tenant  string
	timer   leases.Timer[*Account]
	server  membership.NodeID // who acted on it last, and goes first when it is due
	endedAt time.Duration     // or when attachments were last evicted
	busy    bool              // an expiry or eviction is under way from here
	awaited bool              // a deferred reply waits for it
}

// NewLedger indexes a state for Keeper.Install. It may run off the loop.
func NewLedger(state *leaseops.State) *Ledger {
	l := &Ledger{State: state, accounts: make(map[leases.ID]*Account), lingering: make(map[leases.Key][]*Account)}
	for lease := range state.View().After(leases.Key{}) {
		l.untimed = append(l.untimed, l.open(lease, 0))
	}
	return l
}

// Attached tells a new ledger that something in the snapshot hangs on a lease, which may have ended.
func (l *Ledger) Attached(id leases.ID) {
	if l.accounts[id] == nil {
		a := l.open(leases.Lease{ID: id}, 0)
		a.Ended = leaseops.Expired // or revoked: the state no longer says
		l.linger(a)
		l.untimed = append(l.untimed, a)
	}
}

// startClocks times everything from now, but for what the old ledger knows to be older.
func (l *Ledger) startClocks(old *Ledger, now time.Duration) {
	for _, a := range proposer.Take(&l.untimed) {
		a.Clock.Restart(a.Clock.Renewals(), now)
		a.endedAt = now
		if known := old.accounts[a.ID]; known != nil {
			a.Clock.Adopt(known.Clock.Renewals(), known.Clock.Age(now), now)
			a.server = known.server
			if a.Ended != 0 {
				a.Ended = cmp.Or(known.Ended, a.Ended)
			}
		}
		l.arm(a)
	}
}

// Account returns nil for a lease that has ended and has nothing left.
func (l *Ledger) Account(id leases.ID) *Account { return l.accounts[id] }

// TimeLeft may be called from any goroutine.
func (l *Ledger) TimeLeft(id leases.ID, now time.Duration) time.Duration {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if a := l.accounts[id]; a != nil {
		return a.Clock.Left(now)
	}
	return 0
}

// Tenant says whose a lease is, if anything is left of it. It may be called from any goroutine.
func (l *Ledger) Tenant(id leases.ID) (tenant string, known bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if a := l.accounts[id]; a != nil {
		return a.tenant, true
	}
	return "", false
}

func (l *Ledger) linger(a *Account) {
	if key := a.ID.Key(); !slices.Contains(l.lingering[key], a) {
		l.lingering[key] = append(l.lingering[key], a)
	}
}

func (l *Ledger) open(lease leases.Lease, now time.Duration) *Account {
	a := &Account{ID: lease.ID, tenant: lease.Tenant}
	a.timer.Owner = a
	a.Clock.Start(lease, now)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.accounts[a.ID] = a
	return a
}

func (l *Ledger) close(a *Account) {
	l.deadlines.Stop(&a.timer)
	if key := a.ID.Key(); len(l.lingering) > 0 {
		l.lingering[key] = slices.DeleteFunc(l.lingering[key], func(other *Account) bool { return other == a })
		if len(l.lingering[key]) == 0 {
			delete(l.lingering, key)
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.accounts, a.ID)
}

// due is when the lease should expire or, if it has ended, have more attachments evicted.
func (a *Account) due() time.Duration {
	if a.Ended != 0 {
		return a.endedAt
	}
	return a.Clock.Deadline()
}

// arm makes sure that an account is looked at when it is due. A renewal thus need not move the timer.
func (l *Ledger) arm(a *Account) {
	if !a.busy {
		l.deadlines.Hasten(&a.timer, a.due())
	}
}
