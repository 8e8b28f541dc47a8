package mvcc

import (
	"cmp"
	"errors"
	"fmt"

	"rubicon/coord/api"
	"rubicon/leases"
)

// Why a transaction fails on the store as it is. ErrCompacted and ErrFuture are further causes.
var (
	ErrLeaseNotFound = errors.New("the lease of a put does not exist")
	ErrKeyNotFound   = errors.New("a put keeps the value or lease of a key that does not exist")
	ErrManyCompared  = fmt.Errorf("the conditions of a transaction may compare %d keys in all: narrow their ranges", api.MaxKeysCompared)
)

// plan is the operations that a transaction will do, in order. As in etcd, all conditions, nested ones too, are
// judged before the first of them.
type plan struct {
	steps    []step
	results  []*Result
	compared int // keys, so far
}

type step struct {
	*Op
	result *OpResult
}

// choose picks the branches, and finds the faults that show before any write.
func (p *plan) choose(v *View, t *Txn, env Env) (*Result, error) {
	result := &Result{Failed: -1}
	for i := range t.If {
		holds := p.holds(v, &t.If[i], env)
		if p.compared > api.MaxKeysCompared {
			return nil, ErrManyCompared
		}
		if !holds {
			result.Failed = i
			break
		}
	}
	ops := t.branch(result)
	result.Ops = make([]OpResult, len(ops))
	p.results = append(p.results, result)
	for i := range ops {
		op, out := &ops[i], &result.Ops[i]
		err := v.admit(op, env)
		if op.Kind == Nested {
			out.Txn, err = p.choose(v, op.Txn, env)
		}
		if err != nil {
			return nil, err
		}
		p.steps = append(p.steps, step{op, out})
	}
	return result, nil
}

func (v *View) admit(op *Op, env Env) error {
	switch {
	case op.Kind == Get && op.Revision != 0:
		return v.readable(op.Revision)
	case op.Kind == Put && op.Lease != (leases.ID{}) && !env.LeaseLives(op.Lease):
		return ErrLeaseNotFound
	case op.keeps() && !v.Get(op.Key).Exists():
		return ErrKeyNotFound
	case op.writes() && v.revision == MaxRevision:
		return ErrExhausted
	}
	return op.checkFields()
}

func (op *Op) keeps() bool  { return op.Kind == Put && (op.IgnoreValue || op.IgnoreLease) }
func (op *Op) writes() bool { return op.sets() || op.Kind == Delete }

// mayFailMidway reports whether a step can still fail after another has written.
func (p *plan) mayFailMidway() bool {
	written := false
	for _, s := range p.steps {
		if written && (s.Kind == Add || s.keeps() || s.Kind == Get && s.single()) {
			return true
		}
		written = written || s.writes()
	}
	return false
}

// mostGrowth is no less than what the steps add to the live bytes.
func (p *plan) mostGrowth() (bytes int64) {
	const longestCounter = len("-9007199254740992")
	for _, s := range p.steps {
		if s.sets() {
			bytes += int64(len(s.Key) + max(len(s.Value), longestCounter) + Overhead)
		}
	}
	return bytes
}

// holds gives up once too many keys have been compared.
func (p *plan) holds(v *View, c *Condition, env Env) bool {
	if c.Target == External {
		return env.Holds(c.Text)
	}
	found := false
	for e := range v.selectBefore(c.Span, endOf(v.revision)).All() {
		p.compared++
		if p.compared > api.MaxKeysCompared || !c.holdsFor(e, env) {
			return false
		}
		found = true
	}
	return found || c.Target != Value && c.holdsFor(Entry{}, env)
}

func (c *Condition) holdsFor(e Entry, env Env) bool {
	var number int64
	switch c.Target {
	case Value:
		return c.Relation.admits(cmp.Compare(e.Value, c.Text))
	case Version:
		number = e.Version
	case CreateRevision:
		number = e.CreateRevision
	case ModRevision:
		number = e.ModRevision
	case Lease:
		if e.Lease != (leases.ID{}) {
			number = env.LeaseNumber(e.Lease)
		}
	}
	return c.Relation.admits(cmp.Compare(number, c.Number))
}

func (r Relation) admits(order int) bool {
	switch r {
	case Equal:
		return order == 0
	case NotEqual:
		return order != 0
	case Less:
		return order < 0
	default:
		return order > 0
	}
}
