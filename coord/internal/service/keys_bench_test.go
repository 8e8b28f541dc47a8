//go:build unix

package service

import (
	"runtime"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
)

// putKeys writes 256 bytes to each of so many keys in turn, with request ids, at 50,000 a second.
func (s *solo) putKeys(from, to, keys int) {
	const perCommand = 50
	var put api.KeyPut
	value, done := strings.Repeat("v", 256), mustSucceed(s, &put)
	for i := from; i < to; i++ {
		s.PutKey(nobody, api.PutKeyRequest{Space: "s", Key: longName(i % keys), Value: &value, Retry: api.Retry{Request: longName(i)}}, done)
		if i%perCommand == perCommand-1 {
			s.skipped += time.Millisecond
			s.decide()
		}
	}
}

func TestOverwritesLeaveMemoryFlat(t *testing.T) {
	const round = 20_000
	s := newSolo(t, Config{KeyQuota: 1 << 20})
	s.putKeys(0, round, 1000)
	before, answers := liveHeap(), s.state.Keys.Total.AnswerBytes
	s.putKeys(round, 2*round, 1000)
	// Answers have a bound of their own, which BenchmarkOverwrites reaches. Kept history would be 8 MB.
	if grown := liveHeap() - before - 1.5*float64(s.state.Keys.Total.AnswerBytes-answers); grown > 1<<20 {
		t.Errorf("the heap grew by %.0f bytes", grown)
	}
	runtime.KeepAlive(s)
}

// BenchmarkOverwrites is meant for -benchtime=10000000x.
func BenchmarkOverwrites(b *testing.B) {
	s, empty := newSolo(b, Config{}), liveHeap()
	s.putKeys(0, b.N/10, 1000)
	b.ReportMetric((liveHeap()-empty)/1e6, "MB-at-a-tenth")
	s.putKeys(b.N/10, b.N, 1000)
	b.ReportMetric((liveHeap()-empty)/1e6, "MB-at-the-end")
	runtime.KeepAlive(s)
}

// BenchmarkNewKeys is meant for -benchtime=100000x and 1000000x.
func BenchmarkNewKeys(b *testing.B) {
	s, empty := newSolo(b, Config{}), liveHeap()
	s.putKeys(0, b.N, b.N)
	b.StopTimer()
	b.ReportMetric((liveHeap()-empty)/float64(b.N), "heap-B/key")
	var deleted api.KeysDeleted
	s.DeleteKeys(nobody, api.DeleteKeysRequest{Space: "s", All: true}, mustSucceed(s, &deleted))
	start := time.Now()
	s.decide()
	b.ReportMetric(time.Since(start).Seconds(), "s-to-delete-all")
}
