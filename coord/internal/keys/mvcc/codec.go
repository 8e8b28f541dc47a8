package mvcc

import (
	"google.golang.org/protobuf/encoding/protowire"

	"rubicon/caesar/wire"
	"rubicon/leases"
)

// The first byte of an operation is its kind and these flags.
const (
	kindMask        = 1<<3 - 1
	flagPrevious    = 1 << 3
	flagIgnoreValue = 1 << 4
	flagIgnoreLease = 1 << 5
)

// Append encodes a transaction. Fields that an operation's kind does not use are left out.
func (t *Txn) Append(b []byte) []byte {
	b = wire.AppendUint(b, len(t.If))
	for i := range t.If {
		b = t.If[i].append(b)
	}
	for _, ops := range [][]Op{t.Then, t.Else} {
		b = wire.AppendUint(b, len(ops))
		for i := range ops {
			b = ops[i].append(b)
		}
	}
	return b
}

func (c *Condition) append(b []byte) []byte {
	b = wire.AppendUint(b, c.Target)
	if c.Target != External {
		b = wire.AppendUint(appendSpan(b, c.Span), c.Relation)
	}
	if c.Target == External || c.Target == Value {
		return wire.AppendString(b, c.Text)
	}
	return appendInt(b, c.Number)
}

func (op *Op) append(b []byte) []byte {
	b = wire.AppendUint(b, int(op.Kind)|flag(op.Previous, flagPrevious)|flag(op.IgnoreValue, flagIgnoreValue)|flag(op.IgnoreLease, flagIgnoreLease))
	switch op.Kind {
	case Get:
		return appendInt(appendSpan(b, op.Span), op.Revision)
	case Put:
		return wire.AppendBytes(wire.AppendString(wire.AppendString(b, op.Key), op.Value), leaseBytes(&op.Lease))
	case Delete:
		return appendSpan(b, op.Span)
	case Add:
		return appendInt(wire.AppendString(b, op.Key), op.By)
	default:
		return op.Txn.Append(b)
	}
}

func flag(set bool, bit int) int {
	if set {
		return bit
	}
	return 0
}

func appendSpan(b []byte, s Span) []byte {
	return wire.AppendString(wire.AppendString(b, s.Key), s.End)
}
func appendInt(b []byte, v int64) []byte { return wire.AppendUint(b, protowire.EncodeZigZag(v)) }

// ReadTxn decodes what Append wrote, and reports faults to the reader. The result shares no memory with the input.
func ReadTxn(in *wire.Reader) *Txn {
	d := txnReader{Reader: in, left: MaxTotalOps}
	return d.txn(0)
}

type txnReader struct {
	*wire.Reader
	left uint64
}

func (d *txnReader) length() uint64 {
	n := d.UintUpTo(min(MaxOps, d.left))
	d.left -= n
	return n
}

func (d *txnReader) txn(depth int) *Txn {
	if depth > MaxOps {
		d.Fail("a transaction is nested too deeply")
	}
	t := &Txn{}
	for range d.length() {
		t.If = append(t.If, d.condition())
	}
	for range d.length() {
		t.Then = append(t.Then, d.op(depth))
	}
	for range d.length() {
		t.Else = append(t.Else, d.op(depth))
	}
	return t
}

func (d *txnReader) condition() Condition {
	c := Condition{Target: Target(d.UintUpTo(uint64(External)))}
	if c.Target != External {
		c.Span, c.Relation = d.span(), Relation(d.UintUpTo(uint64(Greater)))
	}
	if c.Target == External || c.Target == Value {
		c.Text = d.Text()
	} else {
		c.Number = readInt(d.Reader)
	}
	return c
}

func (d *txnReader) op(depth int) Op {
	head := d.UintUpTo(flagIgnoreLease<<1 - 1)
	op := Op{Kind: Kind(head & kindMask), Previous: head&flagPrevious != 0, IgnoreValue: head&flagIgnoreValue != 0, IgnoreLease: head&flagIgnoreLease != 0}
	switch op.Kind {
	case Get:
		op.Span, op.Revision = d.span(), readInt(d.Reader)
	case Put:
		op.Key, op.Value, op.Lease = d.Text(), d.Text(), readLease(d.Reader)
	case Delete:
		op.Span = d.span()
	case Add:
		op.Key, op.By = d.Text(), readInt(d.Reader)
	case Nested:
		op.Txn = d.txn(depth + 1)
	default:
		d.Fail("an operation on keys is of an unknown kind")
	}
	return op
}

func (d *txnReader) span() Span     { return Span{d.Text(), d.Text()} }
func readInt(in *wire.Reader) int64 { return protowire.DecodeZigZag(in.Uint()) }

func readLease(in *wire.Reader) (id leases.ID) {
	if b := in.Bytes(); len(b) == len(id) {
		id = leases.ID(b)
	} else if len(b) > 0 {
		in.Fail("a lease has the wrong length")
	}
	return id
}
