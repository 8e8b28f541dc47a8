package wire

import (
	"bytes"
	"errors"
	"io"
	"math"
	"runtime"
	"testing"
	"testing/iotest"
)

func FuzzValuesComeBack(f *testing.F) {
	f.Add(uint64(0), false, []byte{}, "")
	f.Add(uint64(math.MaxUint64), true, []byte{0, 0xff}, "jobs/é")
	f.Fuzz(func(t *testing.T, number uint64, flag bool, blob []byte, text string) {
		b := AppendString(AppendBytes(AppendBool(AppendUint(nil, number), flag), blob), text)
		read := func(b []byte) (bool, error) {
			r := NewReader(b)
			same := r.Uint() == number && r.Bool() == flag && bytes.Equal(r.Bytes(), blob) && r.Text() == text
			return same, r.Finish()
		}
		if same, err := read(b); !same || err != nil {
			t.Fatalf("same %t, %v", same, err)
		}
		for _, wrong := range [][]byte{b[:len(b)-1], append(b, 0)} {
			if _, err := read(wrong); !errors.Is(err, ErrMalformed) {
				t.Fatalf("%d bytes in place of %d gave %v", len(wrong), len(b), err)
			}
		}
	})
}

// FuzzReader makes any sequence of reads on any input.
func FuzzReader(f *testing.F) {
	f.Add([]byte{0, 1, 2, 3}, []byte{9, 1, 2, 'a', 'b', 1, 0, 0, 0})
	f.Add([]byte{2, 0}, AppendUint(nil, uint64(math.MaxUint64)))
	f.Add([]byte{3, 0}, []byte{2, 1, 1, 1})
	f.Add([]byte{1, 0}, []byte{2, 1})
	f.Fuzz(func(t *testing.T, calls, input []byte) {
		const itemSize = 3
		r := NewReader(input)
		for _, call := range calls {
			earlier, left := r.Err(), uint64(len(r.rest))
			var got, limit uint64
			switch call % 4 {
			case 0:
				got, limit = r.Uint(), math.MaxUint64
			case 1:
				got, limit = r.UintUpTo(uint64(call)), uint64(call)
			case 2:
				got, limit = uint64(cap(r.Bytes())), left
			default:
				got, limit = uint64(r.Count(itemSize)), left/itemSize
			}
			if got > limit || r.Err() != nil && (got != 0 || r.More()) {
				t.Fatalf("call %d gave %d with a limit of %d and the error %v", call, got, limit, r.Err())
			}
			if earlier != nil && !errors.Is(r.Err(), earlier) {
				t.Fatalf("the error %v replaced %v", r.Err(), earlier)
			}
		}
	})
}

func FuzzReadBlock(f *testing.F) {
	f.Add([]byte{0, 0, 0, 2, 'a', 'b', 'c'})
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 'a'})
	f.Add([]byte{0, 0})
	f.Fuzz(func(t *testing.T, input []byte) {
		in := bytes.NewReader(input)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		block, err := ReadBlock(in)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; used > uint64(16*len(input)+1<<20) {
			t.Fatalf("%d bytes of input allocated %d", len(input), used)
		}
		if err != nil {
			if !errors.Is(err, ErrMalformed) {
				t.Fatal(err)
			}
			return
		}
		var again bytes.Buffer
		if err := WriteBlock(&again, block); err != nil || !bytes.Equal(again.Bytes(), input[:len(input)-in.Len()]) {
			t.Fatalf("%x was read as %x, %v", input, block, err)
		}
	})
}

func TestReadBlockDoesNotTakeAFailedReadForDamage(t *testing.T) {
	failure := errors.New("the disk is gone")
	_, err := ReadBlock(io.MultiReader(bytes.NewReader([]byte{0, 0, 0, 9}), iotest.ErrReader(failure)))
	if !errors.Is(err, failure) || errors.Is(err, ErrMalformed) {
		t.Errorf("got %v", err)
	}
}
