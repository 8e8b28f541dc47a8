package etcdcompat

import (
	"context"
	"flag"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"rubicon/cmd/lab/internal/contender"
)

var (
	seed   = flag.Uint64("seed", 1, "of the random calls")
	rounds = flag.Int("rounds", 20, "each of 6 watches, 60 calls and a compaction")
)

// pair is the two systems, which have had the same calls.
type pair struct {
	etcd, rubicon *clientv3.Client
	dice          *dice
}

func TestSameAnswersAsEtcd(t *testing.T) {
	t.Parallel()
	p := pair{start(t, contender.Etcd, 1)[0], start(t, contender.Rubicon, 3)[0], &dice{Rand: rand.New(rand.NewPCG(*seed, 0)), revision: 1}}
	for range *rounds {
		p.round(t)
	}
	p.oddBodies(t)
	p.largeRequests(t)
	p.deliberateDifferences(t) // last, as the two differ from here on
}

func (p pair) round(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var requests []*pb.WatchCreateRequest
	var ofEtcd, ofRubicon []*watch
	for range 6 {
		request := p.dice.watch()
		requests = append(requests, request)
		ofEtcd, ofRubicon = append(ofEtcd, openWatch(ctx, t, p.etcd, request)), append(ofRubicon, openWatch(ctx, t, p.rubicon, request))
	}
	started := p.dice.revision + 2 // the latest that a watcher may start at
	for range 60 {
		p.compare(ctx, t, p.dice.call())
	}
	for p.dice.revision < started {
		p.compare(ctx, t, putCall(p.dice.put()))
	}
	for i, request := range requests {
		want, got := ofEtcd[i].finish(t, p.dice.revision), ofRubicon[i].finish(t, p.dice.revision)
		if !slices.Equal(want, got) {
			t.Errorf("watch %v\netcd:\n%s\nRubicon:\n%s", request, strings.Join(want, "\n"), strings.Join(got, "\n"))
		}
	}
	p.compare(ctx, t, p.dice.compaction())
}

func (p pair) compare(ctx context.Context, t *testing.T, c call) {
	send := pick(p.dice, overGRPC, overJSON)
	if c.path == "" {
		send = overGRPC
	}
	if want, got := send(ctx, t, p.etcd, c), send(ctx, t, p.rubicon, c); want != got {
		t.Errorf("at revision %d, %s %.2000v\netcd:    %s\nRubicon: %s", p.dice.revision, c.method, c.request, want, got)
	}
	want, err := p.etcd.Get(ctx, "a")
	check(t, err)
	got, err := p.rubicon.Get(ctx, "a")
	check(t, err)
	if want.Header.Revision != got.Header.Revision {
		t.Fatalf("after %s %.2000v, etcd is at revision %d and Rubicon at %d", c.method, c.request, want.Header.Revision, got.Header.Revision)
	}
	p.dice.revision = want.Header.Revision
}
