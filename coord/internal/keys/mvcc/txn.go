package mvcc

import "rubicon/leases"

// Txn does Then if all of If hold, and otherwise Else. A call with one operation is a Txn with only Then.
type Txn struct {
	If         []Condition
	Then, Else []Op
}

// Target is what a condition looks at. The numbers of these and the following constants are stored.
type Target uint8

// The targets. A missing key has 0 for each number, and fails every comparison of its value.
const (
	Version Target = iota
	CreateRevision
	ModRevision
	Value    // compared with Text
	Lease    // as Env.LeaseNumber gives it
	External // Env.Holds judges Text
)

// Relation is how a target must stand to the condition's operand.
type Relation uint8

// The relations.
const (
	Equal Relation = iota
	NotEqual
	Less
	Greater
)

// Condition must hold for each key of a span. A span without keys counts as one missing key.
type Condition struct {
	Span
	Target   Target
	Relation Relation
	Number   int64
	Text     string
}

// Kind is what an operation does.
type Kind uint8

// The kinds, each with the fields of Op that it uses.
const (
	Get    Kind = iota // Span, Revision
	Put                // Key, Value, Lease, Previous, IgnoreValue, IgnoreLease
	Delete             // Span, Previous
	Add                // Key, By. The key keeps its lease, and a missing one counts as 0
	Nested             // Txn
)

// Op is one operation.
type Op struct {
	Kind Kind
	Span
	Value string
	Lease leases.ID
	// Previous asks for the entries that are replaced or deleted.
	Previous bool
	// IgnoreValue and IgnoreLease keep that part of the key, which must exist.
	IgnoreValue, IgnoreLease bool
	// Revision is 0 for the present, with the transaction's own writes.
	Revision int64
	By       int64
	Txn      *Txn
}

// Env answers for what lies outside the space. It must answer alike on every node.
type Env interface {
	// Holds judges an External condition.
	Holds(condition string) bool
	// LeaseLives reports whether a key may be put on a lease.
	LeaseLives(leases.ID) bool
	// LeaseNumber is what a Lease condition compares for a key that has one.
	LeaseNumber(leases.ID) int64
}

// Result is what a transaction did. Any goroutine may read it.
type Result struct {
	// Failed is the index of the first condition that did not hold, or -1.
	Failed int
	// Revision is the store's after the transaction.
	Revision int64
	// Ops has a result for each operation of the branch that was taken.
	Ops []OpResult
}

// Succeeded reports whether the branch was Then.
func (r *Result) Succeeded() bool { return r.Failed < 0 }

// OpResult is what one operation did.
type OpResult struct {
	// Revision is the new one if the transaction has changed a key by now, and otherwise the old one.
	Revision int64
	// Entries is what Get read, what Add wrote, or with Previous what Put or Delete replaced.
	Entries Selection
	Deleted int64
	Txn     *Result
}

func (t *Txn) branch(r *Result) []Op {
	if r.Succeeded() {
		return t.Then
	}
	return t.Else
}

// ReadOnly reports whether no branch can write.
func (t *Txn) ReadOnly() bool {
	for _, ops := range [][]Op{t.Then, t.Else} {
		for i := range ops {
			if op := &ops[i]; op.Kind != Get && (op.Kind != Nested || !op.Txn.ReadOnly()) {
				return false
			}
		}
	}
	return true
}
