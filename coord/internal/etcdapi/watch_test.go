package etcdapi_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
)

func TestWatchersAnswerAsInEtcd(t *testing.T) {
	c := alone(t)
	c.put("a", "1")
	w, a := c.watch(c.ctx), []byte("a")
	w.create(&pb.WatchCreateRequest{Key: a, StartRevision: 1, PrevKv: true, WatchId: 1})
	w.want("#1 @2 created")
	w.want("#1 @2 PUT a=1")
	w.create(&pb.WatchCreateRequest{Key: a, WatchId: 1})
	w.want("#-1 @2 created canceled(mvcc: duplicate watch ID provided on the WatchStream0)")
	w.create(&pb.WatchCreateRequest{Key: a, RangeEnd: a})
	w.want("#-1 @2 created canceled(mvcc: watcher range is empty0)")
	w.create(&pb.WatchCreateRequest{RangeEnd: []byte{0}, Filters: []pb.WatchCreateRequest_FilterType{pb.WatchCreateRequest_NOPUT}})
	w.want("#0 @2 created")
	c.put("a", "2")
	w.want("#1 @3 PUT a=2(was 1)")
	must(t, w.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CancelRequest{CancelRequest: &pb.WatchCancelRequest{WatchId: 1}}}))
	w.want("#1 @3 canceled(0)")
	c.converse(exchange{"/v3/kv/deleterange", "{'key':<a>}", ok("{'header':{'revision':'4'},'deleted':'1'}")})
	w.want("#0 @4 DELETE a=")
	c.put("b", "1")
	w.askProgress()
	w.want("#-1 @5")
	c.converse(exchange{"/v3/kv/compaction", "{'revision':4}", ok("{'header':{'revision':'5'}}")})
	w.create(&pb.WatchCreateRequest{Key: a, StartRevision: 3})
	w.want("#1 @5 created")
	w.want("#1 @0 canceled(4)")
	w.create(&pb.WatchCreateRequest{Key: a, ProgressNotify: true})
	w.want("#2 @5 created")
	w.want("#2 @5")

	c.put("b", "2")
	c.converse(exchange{"/v3/kv/compaction", "{'revision':6}", ok("{'header':{'revision':'6'}}")})
	w = c.watch(c.ctx)
	w.create(&pb.WatchCreateRequest{Key: []byte("b"), StartRevision: 6, PrevKv: true})
	w.want("#0 @6 created")
	w.want("#0 @6 PUT b=2")
}

// A client resumes from a progress notice, so it must follow every event up to its revision and precede all others.
func TestProgressNeverPassesAnEventNorTrailsOne(t *testing.T) {
	c := alone(t)
	const watchers, writers, puts = 5, 4, 150
	w, seen := c.watch(c.ctx), map[int64]int64{}
	for id := range int64(watchers) {
		w.create(&pb.WatchCreateRequest{Key: []byte("k")})
		w.want(fmt.Sprintf("#%d @1 created", id))
		seen[id] = 1
	}
	var writing sync.WaitGroup
	defer writing.Wait()
	for range writers {
		writing.Go(func() {
			for range puts {
				if _, err := c.Put(c.ctx, &pb.PutRequest{Key: []byte("k")}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	for progress := int64(0); progress < 1+writers*puts; {
		w.askProgress()
		r := w.next()
		for ; len(r.Events) > 0; r = w.next() {
			for _, e := range r.Events {
				if seen[r.WatchId]++; e.Kv.ModRevision != seen[r.WatchId] {
					t.Fatalf("watcher %d got revision %d in place of %d", r.WatchId, e.Kv.ModRevision, seen[r.WatchId])
				}
			}
		}
		progress = r.Header.Revision
		for id, revision := range seen {
			if revision != progress {
				t.Fatalf("progress %d came with watcher %d at %d", progress, id, revision)
			}
		}
	}
}

func TestAWatcherThatStopsReadingHarmsNobodyAndLosesNothing(t *testing.T) {
	c := alone(t)
	const puts = 40
	stalled := connect(t, strings.TrimPrefix(c.url, "http://"), grpc.WithStaticStreamWindowSize(1<<16)).watch(c.ctx)
	reading := c.watch(c.ctx)
	for _, w := range []watching{stalled, reading} {
		w.create(&pb.WatchCreateRequest{Key: []byte("k")})
		w.want("#0 @1 created")
	}
	for range puts {
		if revision := c.put("k", strings.Repeat("x", 100<<10)); reading.next().Events[0].Kv.ModRevision != revision {
			t.Fatalf("missed revision %d", revision)
		}
	}
	for next := int64(2); next < 2+puts; {
		for _, e := range stalled.next().Events {
			if e.Kv.ModRevision != next {
				t.Fatalf("got revision %d in place of %d", e.Kv.ModRevision, next)
			}
			next++
		}
	}
}

func TestOnlyWhoAsksGetsARevisionInFragments(t *testing.T) {
	c := alone(t)
	for i := range 5 {
		c.put(strconv.Itoa(i), strings.Repeat("x", 800<<10))
	}
	c.converse(exchange{"/v3/kv/deleterange", "{'key':<0>,'range_end':<9>}", ok("{'header':{'revision':'7'},'deleted':'5'}")})
	for fragment, want := range map[bool]string{true: "2 2 1 ", false: "5 "} {
		w, got := c.watch(c.ctx), ""
		w.create(&pb.WatchCreateRequest{RangeEnd: []byte{0}, StartRevision: 7, PrevKv: true, Fragment: fragment})
		w.want("#0 @7 created")
		for more := true; more; {
			r := w.next()
			got, more = got+fmt.Sprint(len(r.Events), " "), r.Fragment
		}
		if got != want {
			t.Errorf("with fragment %v the messages had %q events, want %q", fragment, got, want)
		}
	}
}

func TestAJSONWatchHasOneMessageToAChunk(t *testing.T) {
	c := alone(t)
	value := strings.Repeat("x", 20_000)
	c.put("k", value)
	conn, err := new(net.Dialer).DialContext(c.ctx, "tcp", strings.TrimPrefix(c.url, "http://"))
	must(t, err)
	defer context.AfterFunc(c.ctx, func() { _ = conn.Close() })()
	defer conn.Close()
	// The body is never finished, as by a client that may have more to ask.
	request := expand("{'create_request':{'key':<k>,'start_revision':1}}")
	_, err = fmt.Fprintf(conn, "POST /v3/watch HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n", len(request), request)
	must(t, err)
	in := bufio.NewReader(conn)
	for line := ""; line != "\r\n"; {
		line, err = in.ReadString('\n')
		must(t, err)
	}
	for _, want := range []string{"'created':true", "'events':[{'kv':{'key':<k>,'create_revision':'2','mod_revision':'2','version':'1','value':<" + value + ">}}]"} {
		var size int
		_, err := fmt.Fscanf(in, "%x\r\n", &size)
		must(t, err)
		chunk := make([]byte, size+len("\r\n"))
		_, err = io.ReadFull(in, chunk)
		must(t, err)
		if canonical(string(chunk)) != canonical(expand("{'result':{'header':{'revision':'2'},"+want+"}}")) {
			t.Fatalf("got the chunk %.200q", chunk)
		}
	}
}
