//go:build unix

package rubicon_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/sim/procs"
)

// BenchmarkCycle locks and unlocks a name per goroutine. The nodes are other processes, so the allocations, the CPU
// time and a profile are those of the client alone.
func BenchmarkCycle(b *testing.B) {
	nodes := procs.StartTest(b, procs.Options{}).Endpoints()
	for _, load := range []struct{ goroutines, clients int }{{1, 1}, {256, 3}, {256, 256}} {
		clients := make([]*rubicon.Client, load.clients)
		for i := range clients {
			clients[i] = dial(b, nodes[i%len(nodes)])
			must(clients[i].Show(b.Context(), "connect"))(b)
		}
		b.Run(fmt.Sprintf("goroutines=%d/clients=%d", load.goroutines, load.clients), func(b *testing.B) {
			b.ReportAllocs()
			var started atomic.Int64
			var workers sync.WaitGroup
			before := cpuTime(b)
			for i := range load.goroutines {
				client, name := clients[i%len(clients)], fmt.Sprint("bench/", i)
				workers.Go(func() {
					for started.Add(1) <= int64(b.N) && cycle(b, client, name) {
					}
				})
			}
			workers.Wait()
			b.ReportMetric(float64(cpuTime(b)-before)/float64(b.N), "cpu-ns/op")
		})
	}
}

// BenchmarkPause reports the longest cycle of a client while its nodes go down and come back, one after another.
func BenchmarkPause(b *testing.B) {
	cluster := procs.StartTest(b, procs.Options{})
	for _, name := range []string{"SIGTERM", "SIGKILL"} {
		b.Run(name, func(b *testing.B) {
			client := dial(b, cluster.Endpoints()...)
			var over atomic.Bool
			longest := inBackground(func() (longest time.Duration, _ error) {
				for began := time.Now(); !over.Load() && cycle(b, client, name); began = time.Now() {
					longest = max(longest, time.Since(began))
				}
				return longest, nil
			})
			for b.Loop() {
				for _, node := range cluster.Nodes {
					time.Sleep(300 * time.Millisecond)
					if name == "SIGTERM" {
						check(b, node.Stop())
					} else {
						node.Kill()
					}
					check(b, cluster.Start(b.Context()))
				}
			}
			over.Store(true)
			b.ReportMetric(longest.get(b).Seconds()*1000, "longest-ms")
		})
	}
}

func cycle(b *testing.B, client *rubicon.Client, name string) (ok bool) {
	hold, err := client.Lock(b.Context(), name)
	if err == nil {
		err = hold.Unlock(b.Context())
	}
	if err != nil {
		b.Error(err)
	}
	return err == nil
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
