package mvcc

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"rubicon/coord/api"
)

// MaxCounter bounds a counter on both sides of 0, which keeps it exact in JSON.
const MaxCounter = 1 << 53

// Why an Add fails.
var (
	ErrNotCounter   = errors.New("the key's value is not a whole number")
	ErrCounterRange = errors.New("a counter must stay within ±2^53")
)

// ErrNotReadOnly is Query's answer to a transaction that could write.
var ErrNotReadOnly = errors.New("the transaction is not read-only")

// Apply runs a transaction. After an error nothing has changed. It takes time for each key that a range in a
// condition or a deletion covers, but not for those of a Get.
func (s *Store) Apply(t *Txn, env Env) (*Result, error) { return s.ApplyWithin(t, env, math.MaxInt64) }

// ErrQuota refuses a transaction that would leave more live bytes than there were, and than there may be.
var ErrQuota = errors.New("the quota on keys is used up")

// ErrLargeAnswer refuses a transaction whose gets of single keys, which cannot be paged, find too much.
var ErrLargeAnswer = fmt.Errorf("the keys that one transaction gets by name may have %d MiB with their values", api.MaxKeyPage>>20)

// ApplyWithin is Apply with a quota on LiveBytes.
func (s *Store) ApplyWithin(t *Txn, env Env, quota int64) (*Result, error) {
	var p plan
	result, err := p.choose(&s.View, t, env)
	if err != nil {
		return nil, err
	}
	if err := s.run(&p, max(quota, s.liveBytes)); err != nil {
		return nil, err
	}
	s.commit()
	var frozen *View
	for _, step := range p.steps {
		if entries := &step.result.Entries; entries.view != nil {
			if frozen == nil {
				frozen = s.Freeze()
			}
			entries.view = frozen
		}
	}
	p.finish(s.revision)
	return result, nil
}

// run does all steps or none.
func (s *Store) run(p *plan, quota int64) (err error) {
	if p.mayFailMidway() || p.mostGrowth() > quota-s.liveBytes {
		undo, moves := s.Freeze(), slices.Clone(s.changes.Leased)
		defer func() {
			if err != nil {
				s.View, s.written, s.changes.Leased = *undo, 0, moves
			}
		}()
	}
	found := 0
	for _, step := range p.steps {
		if err := s.do(step); err != nil {
			return err
		}
		if step.Kind == Get {
			found += step.result.Entries.SingleBytes()
		}
		if found > api.MaxKeyPage {
			return ErrLargeAnswer
		}
	}
	if s.liveBytes > quota {
		return ErrQuota
	}
	return nil
}

// Query runs a read-only transaction.
func (v *View) Query(t *Txn, env Env) (*Result, error) {
	if !t.ReadOnly() {
		return nil, ErrNotReadOnly
	}
	var p plan
	result, err := p.choose(v, t, env)
	if err != nil {
		return nil, err
	}
	for _, step := range p.steps {
		step.result.Revision = v.revision
		if step.Kind == Get {
			step.result.Entries = v.read(step.Op, endOf(v.revision))
		}
	}
	p.finish(v.revision)
	return result, nil
}

func (p *plan) finish(revision int64) {
	for _, result := range p.results {
		result.Revision = revision
	}
}

func (v *View) read(op *Op, now position) Selection {
	if op.Revision > 0 {
		now = endOf(op.Revision)
	}
	return v.selectBefore(op.Span, now)
}

func (s *Store) do(step step) (err error) {
	now, out := position{s.revision + 1, s.written}, step.result
	switch step.Kind {
	case Get:
		out.Entries = s.read(step.Op, now)
	case Put:
		if step.Previous {
			out.Entries = s.selectBefore(Span{Key: step.Key}, now)
		}
		err = s.put(step.Op)
	case Delete:
		if step.Previous {
			out.Entries = s.selectBefore(step.Span, now)
		}
		out.Deleted = s.delete(step.Span)
	case Add:
		err = s.add(step.Op)
		out.Entries.one, _ = s.live.Get(bare(step.Key, position{}))
	}
	out.Revision = s.revision + int64(min(s.written, 1))
	return err
}

func (s *Store) put(op *Op) error {
	e := s.Get(op.Key)
	if op.keeps() && !e.Exists() {
		return ErrKeyNotFound
	}
	if !op.IgnoreValue {
		e.Value = op.Value
	}
	if !op.IgnoreLease {
		e.Lease = op.Lease
	}
	s.writeNext(op.Key, e)
	return nil
}

// writeNext writes the version that follows e, which is the zero Entry for a new key.
func (s *Store) writeNext(key string, e Entry) {
	if !e.Exists() {
		e.Key, e.CreateRevision = key, s.revision+1
	}
	e.Version++
	s.write(e)
}

func (s *Store) delete(span Span) int64 {
	var keys []string
	s.live.AscendGreaterOrEqual(bare(span.Key, position{}), func(r record) bool {
		inside := span.Contains(r.key())
		if inside {
			keys = append(keys, r.key())
		}
		return inside
	})
	for _, key := range keys {
		s.write(Entry{Key: key})
	}
	return int64(len(keys))
}

func (s *Store) add(op *Op) error {
	e := s.Get(op.Key)
	var count int64
	if e.Exists() {
		var err error
		// A number that is out of range comes back as the nearest one, and is refused below.
		if count, err = strconv.ParseInt(e.Value, 10, 64); errors.Is(err, strconv.ErrSyntax) {
			return ErrNotCounter
		}
	}
	if count < -MaxCounter || count > MaxCounter || op.By < -MaxCounter-count || op.By > MaxCounter-count {
		return ErrCounterRange
	}
	e.Value = strconv.FormatInt(count+op.By, 10)
	s.writeNext(op.Key, e)
	return nil
}
