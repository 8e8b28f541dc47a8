// Package wire holds the primitives of Rubicon's binary formats: protobuf varints and length-prefixed bytes,
// in a fixed order and without tags. Each format carries its own version.
package wire

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
)

// ErrMalformed is the cause of every decoding error.
var ErrMalformed = errors.New("malformed record")

// AppendUint appends v as a varint.
func AppendUint[T ~uint8 | ~uint32 | ~uint64 | ~int | ~int64](b []byte, v T) []byte {
	return protowire.AppendVarint(b, uint64(v))
}

// AppendBool appends v as one byte.
func AppendBool(b []byte, v bool) []byte {
	return protowire.AppendVarint(b, protowire.EncodeBool(v))
}

// AppendBytes appends v behind its length.
func AppendBytes(b, v []byte) []byte { return protowire.AppendBytes(b, v) }

// AppendString appends v behind its length.
func AppendString[T ~string](b []byte, v T) []byte { return protowire.AppendString(b, string(v)) }

// Reader decodes a buffer. After the first error every read gives a zero value, so a caller checks once, at the end.
type Reader struct {
	rest []byte
	err  error
}

// NewReader reads from b.
func NewReader(b []byte) *Reader { return &Reader{rest: b} }

// Fail records that the input makes no sense, unless an earlier error is recorded.
func (r *Reader) Fail(cause string) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", ErrMalformed, cause)
	}
	r.rest = nil
}

// Uint reads a varint.
func (r *Reader) Uint() uint64 {
	v, n := protowire.ConsumeVarint(r.rest)
	if n < 0 {
		r.Fail("a number is cut short")
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// UintUpTo reads a varint that may not exceed limit.
func (r *Reader) UintUpTo(limit uint64) uint64 {
	v := r.Uint()
	if v > limit {
		r.Fail("a number is out of range")
		return 0
	}
	return v
}

// Bool reads what AppendBool wrote.
func (r *Reader) Bool() bool { return r.UintUpTo(1) == 1 }

// Count reads the length of a list whose items take at least itemSize bytes each. It refuses a length that the
// input could not hold, which keeps allocation in proportion to the input.
func (r *Reader) Count(itemSize int) int {
	n := r.Uint()
	if n > uint64(len(r.rest)/itemSize) {
		r.Fail("a list is longer than its record")
		return 0
	}
	return int(n)
}

// Bytes reads what AppendBytes wrote. The result shares the reader's buffer.
func (r *Reader) Bytes() []byte {
	n := r.Count(1)
	v := r.rest[:n:n]
	r.rest = r.rest[n:]
	return v
}

// Text reads what AppendString wrote.
func (r *Reader) Text() string { return string(r.Bytes()) }

// More reports whether input is left.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Err returns the first error.
func (r *Reader) Err() error { return r.err }

// Finish returns the first error, or an error if input is left.
func (r *Reader) Finish() error {
	if r.More() {
		r.Fail("bytes follow its end")
	}
	return r.err
}
