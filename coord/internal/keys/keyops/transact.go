package keyops

import (
	"errors"
	"math"
	"slices"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
)

// Transact runs a transaction. Its outcome is Again if a guard's hold is on a lease that is not listed, and
// lockops.Paused if a guard would hold in the grace after a restore: the old cluster may have ended that hold.
type Transact struct {
	onSpace
	Space  string
	Tenant string
	Txn    *mvcc.Txn
	// Leases are those of the puts and, as far as the proposer knows, of the guards' holds.
	Leases []leases.Key
	Once   Once
	// Repeat says that the caller has sent this call before.
	Repeat bool
	// Quota is the live bytes to which the space may grow: what the proposer saw the other spaces leave.
	Quota int64
}

// Guard is the condition that a token is a present hold of a lock. It counts only in the outermost If.
func Guard(lock string, token uint64) mvcc.Condition {
	return mvcc.Condition{Target: mvcc.External, Text: string(wire.AppendString(wire.AppendUint(nil, token), lock))}
}

func readGuard(text string) (lock string, token uint64) {
	r := wire.NewReader([]byte(text))
	token = r.Uint()
	return r.Text(), token
}

// Guards yields the lock and token of each guard.
func (op *Transact) Guards(yield func(string, uint64) bool) {
	for i := range op.Txn.If {
		if c := &op.Txn.If[i]; c.Target == mvcc.External && !yield(readGuard(c.Text)) {
			return
		}
	}
}

// ListLeases fills in Leases from the proposer's state.
func (op *Transact) ListLeases(s *State) {
	op.Leases = nil
	add := func(id leases.ID) {
		if !slices.Contains(op.Leases, id.Key()) {
			op.Leases = append(op.Leases, id.Key())
		}
	}
	eachLease(op.Txn, func(id *leases.ID) { add(*id) })
	for lock, token := range op.Guards {
		if c := s.locks.Lock(lock).Holder(token); c != nil {
			add(leases.ID(c.Lease))
		}
	}
}

// eachLease visits the lease of every put that has one.
func eachLease(t *mvcc.Txn, visit func(*leases.ID)) {
	for _, ops := range [][]mvcc.Op{t.Then, t.Else} {
		for i := range ops {
			if op := &ops[i]; op.Kind == mvcc.Nested {
				eachLease(op.Txn, visit)
			} else if op.Lease != (leases.ID{}) {
				visit(&op.Lease)
			}
		}
	}
}

func (op *Transact) Footprint() caesar.Footprint {
	f := caesar.Footprint{Touch(op.Space, true)}
	for lock := range op.Guards {
		f = append(f, lockops.Touch(lock, false))
	}
	for _, key := range op.Leases {
		f = append(f, leaseops.Touch(key, false))
	}
	return f
}

// What an encoded Transact says of its request id.
const (
	withoutID uint64 = iota
	withID
	repeatedID
)

func (op *Transact) Encode(b []byte) []byte {
	b = wire.AppendString(wire.AppendString(wire.AppendUint(b, kindTransact), op.Space), op.Tenant)
	switch b = wire.AppendUint(b, op.Quota); {
	case op.Once == Once{}:
		b = wire.AppendUint(b, withoutID)
	case op.Repeat:
		b = wire.AppendBytes(wire.AppendUint(b, repeatedID), op.Once[:])
	default:
		b = wire.AppendBytes(wire.AppendUint(b, withID), op.Once[:])
	}
	b = wire.AppendUint(b, len(op.Leases))
	for _, key := range op.Leases {
		b = wire.AppendBytes(b, key[:])
	}
	return op.Txn.Append(b)
}

func (op *Transact) Decode(r *wire.Reader) {
	op.Space, op.Tenant, op.Quota = machine.ReadName(r), r.Text(), int64(r.UintUpTo(math.MaxInt64))
	if id := r.UintUpTo(repeatedID); id != withoutID {
		op.Once, op.Repeat = machine.ReadID[Once](r), id == repeatedID
	}
	for range r.Count(len(leases.Key{})) {
		op.Leases = append(op.Leases, machine.ReadID[leases.Key](r))
	}
	op.Txn = mvcc.ReadTxn(r)
}

// refusals are the errors that a repeat gets again, so that a call that has failed cannot take effect after all.
// Their places are stored. A full quota is not among them: the same call is to work once there is room.
var refusals = []error{
	nil, mvcc.ErrLeaseNotFound, mvcc.ErrKeyNotFound, mvcc.ErrNotCounter, mvcc.ErrCounterRange, mvcc.ErrCompacted, mvcc.ErrFuture,
	mvcc.ErrLargeAnswer,
}

func (op *Transact) Apply(s *State) machine.Outcome {
	if space := s.Space(op.Space); op.Once != (Once{}) {
		if first, found := space.answers.find(op.Once); found {
			return op.repeat(s, space, first)
		}
		if op.Repeat && space.answers.forgotten.has(op.Once.id()) {
			s.Reply = Reply{Revision: space.Revision(), Err: ErrForgotten}
			return machine.Done
		}
	}
	env := &env{state: s, op: op}
	if outcome := env.judgeGuards(); outcome != machine.Done {
		return outcome
	}
	eachLease(op.Txn, env.resolve)
	s.change(op.Space, func(space *Space) {
		result, err := space.ApplyWithin(op.Txn, env, op.Quota)
		s.Reply.Result, s.Reply.Err = result, err
		refusal := slices.IndexFunc(refusals, func(known error) bool { return errors.Is(err, known) })
		if op.Once == (Once{}) || refusal < 0 {
			return
		}
		data := append(append(make([]byte, 0, 2*len(op.Once)), op.Once[:]...), byte(refusal))
		if err == nil {
			data = result.Append(data)
		}
		space.answers.add(answer{s.machine.Stamp.Timestamp, string(data)})
	})
	return machine.Done
}

func (op *Transact) repeat(s *State, space *Space, first answer) machine.Outcome {
	once, rest := first.data[:len(op.Once)], first.data[len(op.Once):]
	if once != string(op.Once[:]) || int(rest[0]) >= len(refusals) {
		return machine.OtherArguments
	}
	s.Reply = Reply{Revision: space.Revision(), Err: refusals[rest[0]]}
	if s.Reply.Err == nil {
		s.Reply.Result, s.Reply.Err = space.Recall(op.Txn, []byte(rest[1:]))
	}
	return machine.Done
}

// env is the mvcc.Env of an operation. Without one, no guard holds and no lease lives.
type env struct {
	state *State
	op    *Transact
	held  []string // the guards that hold
}

// Query runs a read-only transaction without guards, from any goroutine.
func Query(view *mvcc.View, txn *mvcc.Txn) (*mvcc.Result, error) { return view.Query(txn, &env{}) }

func (e *env) judgeGuards() machine.Outcome {
	for lock, token := range e.op.Guards {
		c := e.state.locks.Lock(lock).Holder(token)
		if c == nil {
			continue
		}
		lease := leases.ID(c.Lease)
		if !slices.Contains(e.op.Leases, lease.Key()) {
			return machine.Again
		}
		if _, lives := e.state.leases.Get(lease); !lives { // the claim only waits to be evicted
			continue
		}
		if e.state.machine.Pause() > 0 {
			return lockops.Paused
		}
		e.held = append(e.held, Guard(lock, token).Text)
	}
	return machine.Done
}

// resolve replaces what Numbered gave by the lease that has the number now.
func (e *env) resolve(id *leases.ID) {
	if id.Born() == 0 && slices.Contains(e.op.Leases, id.Key()) {
		if l, found := e.state.leases.At(id.Key()); found {
			*id = l.ID
		}
	}
}

func (e *env) Holds(guard string) bool        { return slices.Contains(e.held, guard) }
func (e *env) LeaseNumber(id leases.ID) int64 { return Number(id) }

func (e *env) LeaseLives(id leases.ID) bool {
	if e.op == nil || !slices.Contains(e.op.Leases, id.Key()) {
		return false
	}
	_, lives := e.state.leases.Of(e.op.Tenant, id)
	return lives
}

// Compact gives up the history below a revision, and the answers up to a timestamp.
type Compact struct {
	onSpace
	Space    string
	Revision int64
	Forget   uint64
}

func (op *Compact) Footprint() caesar.Footprint { return caesar.Footprint{Touch(op.Space, true)} }

func (op *Compact) Encode(b []byte) []byte {
	b = wire.AppendString(wire.AppendUint(b, kindCompact), op.Space)
	return wire.AppendUint(wire.AppendUint(b, op.Revision), op.Forget)
}

func (op *Compact) Decode(r *wire.Reader) {
	op.Space, op.Revision, op.Forget = machine.ReadName(r), int64(r.Uint()), r.Uint()
}

func (op *Compact) Apply(s *State) machine.Outcome {
	s.change(op.Space, func(space *Space) {
		space.answers.forget(op.Forget)
		before := space.Frozen()
		if s.Reply.Err = space.Compact(op.Revision); s.Reply.Err == nil {
			s.Change.Uncompacted = before
		}
	})
	return machine.Done
}
