package mvcc

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

const (
	// MaxOps bounds each list of a transaction. A nested one has what the longest lists around it leave.
	MaxOps = 128
	// MaxTotalOps bounds the conditions and operations of all branches together, which nesting could multiply.
	MaxTotalOps = 4096
)

// Why a transaction is refused whatever the store holds.
var (
	ErrTooManyOps    = fmt.Errorf("a transaction may have %d conditions or operations in a list, and %d in all", MaxOps, MaxTotalOps)
	ErrEmptyKey      = errors.New("a key is empty")
	ErrLongKey       = fmt.Errorf("a key is longer than %d bytes", MaxKey)
	ErrValueProvided = errors.New("a put that keeps the value has one")
	ErrLeaseProvided = errors.New("a put that keeps the lease has one")
	ErrDuplicateKey  = errors.New("a transaction changes one key twice")
)

// Check finds the faults that need no store, in etcd's order. Call it before a transaction is encoded.
func (t *Txn) Check() error {
	total := 0
	if err := t.checkShape(MaxOps, &total); err != nil {
		return err
	}
	if _, err := writesOf(t.Then); err != nil {
		return err
	}
	_, err := writesOf(t.Else)
	return err
}

func (t *Txn) checkShape(room int, total *int) error {
	room -= max(len(t.If), len(t.Then), len(t.Else))
	*total += len(t.If) + len(t.Then) + len(t.Else)
	if room < 0 || *total > MaxTotalOps {
		return ErrTooManyOps
	}
	if slices.ContainsFunc(t.If, func(c Condition) bool { return c.Key == "" && c.Target != External }) {
		return ErrEmptyKey
	}
	for _, ops := range [][]Op{t.Then, t.Else} {
		for i := range ops {
			err := ops[i].checkFields()
			if ops[i].Kind == Nested {
				err = ops[i].Txn.checkShape(room, total)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (op *Op) sets() bool { return op.Kind == Put || op.Kind == Add }

func (op *Op) checkFields() error {
	switch {
	case op.Kind != Nested && op.Key == "":
		return ErrEmptyKey
	case op.sets() && len(op.Key) > MaxKey:
		return ErrLongKey
	case op.IgnoreValue && op.Value != "":
		return ErrValueProvided
	case op.IgnoreLease && leaseBytes(&op.Lease) != nil:
		return ErrLeaseProvided
	}
	return nil
}

// writes is what a list of operations may change.
type writes struct {
	keys    map[string]bool
	deletes []Span
}

// writesOf refuses a key that is set twice, or set and deleted. Like etcd it misses a deletion with NoEnd, and a
// nested one that follows a nested put. Apply gives both a meaning.
func writesOf(ops []Op) (writes, error) {
	w := writes{keys: map[string]bool{}}
	for i := range ops {
		if ops[i].Kind == Delete && ops[i].End != NoEnd {
			w.deletes = append(w.deletes, ops[i].Span)
		}
	}
	for i := range ops {
		if ops[i].Kind != Nested {
			continue
		}
		then, thenErr := writesOf(ops[i].Txn.Then)
		other, elseErr := writesOf(ops[i].Txn.Else)
		if thenErr != nil || elseErr != nil {
			return w, ErrDuplicateKey
		}
		maps.Copy(then.keys, other.keys) // only one of the two runs
		for key := range then.keys {
			if !w.claim(key) {
				return w, ErrDuplicateKey
			}
		}
		w.deletes = append(append(w.deletes, then.deletes...), other.deletes...)
	}
	for i := range ops {
		if ops[i].sets() && !w.claim(ops[i].Key) {
			return w, ErrDuplicateKey
		}
	}
	return w, nil
}

func (w *writes) claim(key string) bool {
	taken := w.keys[key] || slices.ContainsFunc(w.deletes, func(s Span) bool { return s.Contains(key) })
	w.keys[key] = true
	return !taken
}
