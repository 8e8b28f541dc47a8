package locks

// Limits bounds the claims on one name.
type Limits struct{ Holders, Waiters int }

// Step is the circumstances of a change, and a record of what it did.
type Step struct {
	// Timestamp never falls between changes to one name. No token granted in this step is below it.
	Timestamp uint64
	// Wall becomes the Since of claims that are queued or granted.
	Wall int64
	// Paused keeps every claim from being granted.
	Paused bool

	Events []Event
	Floors []string // names that fell free and left a Floor
}

// Verdict says what would become of a new claim.
type Verdict uint8

// The verdicts, from best to worst.
const (
	WouldHold Verdict = iota
	WouldWait
	TooManyWaiters
	TooManyHolders
	LimitMismatch // the shared claims on the name have another limit
)

// Observer is told of each name that a table's methods read or write. Those of its View are not reported.
type Observer interface{ AccessName(name string, write bool) }

// Table is every lock. Names are never empty.
type Table struct {
	View
	Observer Observer // may be nil

	limits     Limits
	generation uint64
	waiters    int
	recent     Lock // the last name looked up, since one change looks several times
}

// NewTable returns a table in which every name is free.
func NewTable(limits Limits) *Table { return &Table{View: newView(), limits: limits} }

// Waiters counts the waiting claims of all names.
func (t *Table) Waiters() int { return t.waiters }

func (t *Table) access(name string, write bool) {
	if t.Observer != nil {
		t.Observer.AccessName(name, write)
	}
}

// Lock returns the claims on a name.
func (t *Table) Lock(name string) Lock {
	t.access(name, false)
	if t.recent.Name != name {
		var found bool
		if t.recent, found = t.locks.Get(Lock{Name: name}); !found {
			t.recent.Name = name
		}
	}
	return t.recent
}

// edit returns a lock whose queue no frozen view shares, making the queue if the name is free.
func (t *Table) edit(name string) Lock {
	t.access(name, true)
	l := t.Lock(name)
	switch {
	case l.queue == nil:
		floor, _ := t.floors.Delete(Floor{Name: name})
		l.queue = newQueue(t.generation, floor.Token)
	case l.queue.generation != t.generation:
		l.queue = l.queue.copyFor(t.generation)
	default:
		return l
	}
	t.locks.ReplaceOrInsert(l)
	t.recent = l
	return l
}

// Judge says what would become of c if it joined a name now.
func (t *Table) Judge(step *Step, name string, c *Claim) Verdict {
	l := t.Lock(name)
	q, waiters := l.queue, len(l.Waiters())
	switch {
	case q != nil && c.Shared && q.shared > 0 && c.Limit != q.limit:
		return LimitMismatch
	case !step.Paused && waiters == 0 && (q == nil || q.admits(c, t.limits.Holders)):
		return WouldHold
	case c.Shared && len(l.Holders()) >= t.limits.Holders && int(c.Limit) != len(l.Holders()):
		return TooManyHolders
	case waiters >= t.limits.Waiters:
		return TooManyWaiters
	}
	return WouldWait
}

// Join puts a claim at the end of a name's queue, and reports whether it was granted at once. The claim's id must
// be new to the name, and its verdict WouldHold or WouldWait.
func (t *Table) Join(step *Step, name string, claim Claim) (held bool) {
	c := &claim
	held = t.Judge(step, name, c) == WouldHold
	l := t.edit(name)
	l.queue.push(c)
	if held {
		grant(step, l, c)
		return true
	}
	c.Since = step.Wall
	t.waiters++
	step.Events = append(step.Events, Event{Name: l.Name, Kind: Queued, Claim: c})
	return false
}

// grant makes a holder of the first waiter, c, which nobody else has seen yet.
func grant(step *Step, l Lock, c *Claim) {
	l.queue.lastToken = max(l.queue.lastToken+1, step.Timestamp)
	l.queue.holders++
	c.Token, c.Since = l.queue.lastToken, step.Wall
	step.Events = append(step.Events, Event{Name: l.Name, Kind: Acquired, Claim: c})
}

// Remove ends a claim that exists. It hands nothing on, so that several claims can go first: Settle must follow.
func (t *Table) Remove(step *Step, name string, id ClaimID, reason Reason) {
	l := t.edit(name)
	c := l.queue.remove(l.queue.position(id))
	kind := Released
	if !c.Held() {
		kind = Cancelled
		t.waiters--
	}
	step.Events = append(step.Events, Event{Name: l.Name, Kind: kind, Reason: reason, Claim: c})
}

// Settle grants a name to the waiters whose turn it is, or forgets it if it has no claims left.
func (t *Table) Settle(step *Step, name string) {
	l := t.Lock(name)
	if l.queue == nil {
		return
	}
	if len(l.queue.claims) == 0 {
		t.free(step, l)
		return
	}
	for !step.Paused && len(l.Waiters()) > 0 && l.queue.admits(l.Waiters()[0], t.limits.Holders) {
		l = t.edit(name)
		t.waiters--
		grant(step, l, l.queue.replace(int(l.queue.holders)))
	}
}

func (t *Table) free(step *Step, l Lock) {
	t.access(l.Name, true)
	t.locks.Delete(l)
	t.recent = Lock{Name: l.Name}
	if l.queue.lastToken >= step.Timestamp {
		t.floors.ReplaceOrInsert(Floor{l.Name, l.queue.lastToken})
		step.Floors = append(step.Floors, l.Name)
	}
}

// DropFloor forgets a free name, if the timestamp has passed its last token.
func (t *Table) DropFloor(step *Step, name string) {
	t.access(name, true)
	if floor, found := t.floors.Get(Floor{Name: name}); found && floor.Token < step.Timestamp {
		t.floors.Delete(floor)
	}
}

// SetValue changes the value of a claim that exists.
func (t *Table) SetValue(step *Step, name string, id ClaimID, value string) {
	l := t.edit(name)
	c := l.queue.replace(l.queue.position(id))
	c.Value = value
	step.Events = append(step.Events, Event{Name: l.Name, Kind: Updated, Claim: c})
}

// NoteRepeat records that another copy of the acquire behind an existing claim has arrived.
func (t *Table) NoteRepeat(name string, id ClaimID) {
	if c, _ := t.Lock(name).Find(id); c.Copies != ManyCopies {
		q := t.edit(name).queue
		q.replace(q.position(id)).Copies = ManyCopies
	}
}
