package mvcc

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

var value = strings.Repeat("v", 256)

// keyOf scatters consecutive numbers over the key space.
func keyOf(i int) string {
	return "/service/" + strconv.FormatUint(1<<40|uint64(uint32(i)*2654435761), 16)
}

func put(t testing.TB, s *Store, key string) {
	if _, err := s.Apply(&Txn{Then: []Op{{Kind: Put, Span: Span{Key: key}, Value: value}}}, env{}); err != nil {
		t.Fatal(err)
	}
}

func filled(t testing.TB, keys int) *Store {
	s := New()
	for i := range keys {
		put(t, s, keyOf(i))
	}
	return s
}

func heap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// The store is a parent's, so that it is filled once. Only copies of it are compacted.
func BenchmarkFull(b *testing.B) {
	for _, keys := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(keys), func(b *testing.B) {
			s := filled(b, keys)
			b.Run("write", func(b *testing.B) {
				for b.Loop() {
					_, err := s.WriteTo(io.Discard)
					must(b, err)
				}
				b.ReportMetric(heap()/float64(s.LiveBytes()-int64(keys)*Overhead), "heap/data")
			})
			b.Run("load", func(b *testing.B) { benchmarkLoad(b, &s.View) })
			b.Run("load-compacted", func(b *testing.B) {
				copied := &Store{View: *s.Freeze()}
				must(b, copied.Compact(s.Revision()))
				benchmarkLoad(b, &copied.View)
			})
			b.Run("put", func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					put(b, s, keyOf(i*7919%keys))
				}
			})
			b.Run("freeze+put", func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					s.Freeze()
					put(b, s, keyOf(i*7919%keys))
				}
			})
			b.Run("sweep", func(b *testing.B) { benchmarkSweep(b, s) })
		})
	}
}

func benchmarkLoad(b *testing.B, v *View) {
	image := snapshot(b, v)
	for b.Loop() {
		_, err := Load(bytes.NewReader(image))
		must(b, err)
	}
}

func benchmarkSweep(b *testing.B, s *Store) {
	var steps []time.Duration
	for b.Loop() {
		copied := &Store{View: *s.Freeze()}
		began := time.Now()
		must(b, copied.Compact(s.Revision()))
		for more := true; more; began = time.Now() {
			more = copied.Sweep(64)
			steps = append(steps, time.Since(began))
		}
	}
	slices.Sort(steps)
	b.ReportMetric(steps[len(steps)*99/100].Seconds()*1000, "p99-ms/step")
	b.ReportMetric(steps[len(steps)-1].Seconds()*1000, "max-ms/step")
}

func BenchmarkPutOnAKeyWithAMillionVersions(b *testing.B) {
	s := New()
	for range 1_000_000 {
		put(b, s, "hot")
	}
	for b.Loop() {
		put(b, s, "hot")
	}
}

func BenchmarkTenMillionOverwrites(b *testing.B) {
	for b.Loop() {
		s := New()
		for i := 1; i <= 10_000_000; i++ {
			put(b, s, keyOf(i%1000))
			if i%10_000 == 0 {
				must(b, s.Compact(s.Revision()-5000))
			}
			s.Sweep(2)
			if i == 1_000_000 || i == 10_000_000 {
				b.ReportMetric(heap()/1e6, fmt.Sprintf("MB-after-%dM", i/1_000_000))
			}
		}
		runtime.KeepAlive(s)
	}
}
