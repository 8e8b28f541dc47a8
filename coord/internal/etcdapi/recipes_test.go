package etcdapi_test

import (
	"bufio"
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

func (c *client) grant(ids ...int64) {
	for _, id := range ids {
		_, err := c.LeaseGrant(c.ctx, &pb.LeaseGrantRequest{ID: id, TTL: 600})
		must(c.t, err)
	}
}

func (c *client) awaitKeys(count int64) {
	eventually(c.t, fmt.Sprint(count, " keys"), func() bool {
		all, err := c.Range(c.ctx, &pb.RangeRequest{Key: []byte{0}, RangeEnd: []byte{0}, CountOnly: true})
		return err == nil && all.Count == count
	})
}

// enqueue starts a call that waits, and returns once its key makes so many.
func (c *client) enqueue(ctx context.Context, path, body string, keys int64) <-chan string {
	answer := make(chan string, 1)
	go func() { answer <- c.post(ctx, path, body) }()
	c.awaitKeys(keys)
	return answer
}

func wantAnswer(t *testing.T, answer <-chan string, want string) {
	t.Helper()
	if got := <-answer; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestALockGoesToThoseWhoStillWaitInOrder(t *testing.T) {
	c := alone(t)
	c.grant(0xa, 0xb, 0xc, 0xd)
	c.converse(
		exchange{"/v3/lock/lock", "{'name':<l>,'lease':10}", ok("{'header':{'revision':'2'},'key':<l/a>}")},
		exchange{"/v3/lock/lock", "{'name':<l>,'lease':99}", failed(500, 2, "etcdserver: requested lease not found")},
	)
	impatient, leave := context.WithCancel(c.ctx)
	c.enqueue(impatient, "/v3/lock/lock", "{'name':<l>,'lease':11}", 2)
	expired := c.enqueue(c.ctx, "/v3/lock/lock", "{'name':<l>,'lease':12}", 3)
	last := c.enqueue(c.ctx, "/v3/lock/lock", "{'name':<l>,'lease':13}", 4)
	leave()
	c.awaitKeys(3)
	c.converse(exchange{"/v3/lease/revoke", "{'ID':12}", ok("{'header':{'revision':'7'}}")})
	// An UnlockRequest is bytes in field 1, as this is. The answer's header is there too.
	must(t, c.conn.Invoke(c.ctx, "/v3lockpb.Lock/Unlock", wrapperspb.Bytes([]byte("l/a")), &pb.PutResponse{}))
	wantAnswer(t, expired, failed(500, 2, "mutex: session is expired"))
	wantAnswer(t, last, ok("{'header':{'revision':'8'},'key':<l/d>}"))
}

// A client may ask again with the same lease and be told that it holds, before its first call is seen to be cancelled.
func TestACancelledCallNeverDeletesTheKeyThatHolds(t *testing.T) {
	c := alone(t)
	c.grant(1)
	remove := func(key string) *pb.DeleteRangeResponse {
		response, err := c.DeleteRange(c.ctx, &pb.DeleteRangeRequest{Key: []byte(key)})
		must(t, err)
		return response
	}
	for round := range 20 {
		joined := c.put("l/holder", "") + 1
		ctx, cancel := context.WithCancel(c.ctx)
		answer := c.enqueue(ctx, []string{"/v3/lock/lock", "/v3/election/campaign"}[round%2], "{'name':<l>,'lease':1}", 2)
		time.AfterFunc(time.Duration(round)*30*time.Microsecond, cancel)
		wasNext := remove("l/holder").Header.Revision == joined+1
		<-answer
		c.put("l/1", "") // takes as long as a deletion would
		own, err := c.Range(c.ctx, &pb.RangeRequest{Key: []byte("l/1"), MaxCreateRevision: joined})
		must(t, err)
		if wasNext && len(own.Kvs) == 0 {
			t.Fatalf("in round %d the key was deleted after it had come first", round)
		}
		remove("l/1")
	}
}

func TestAnElectionHasOneLeaderAtATime(t *testing.T) {
	c := alone(t)
	c.grant(1, 2)
	const first = "'leader':{'name':<e>,'key':<e/1>,'rev':'2','lease':'1'}"
	c.converse(
		exchange{"/v3/election/leader", "{'name':<e>}", failed(500, 2, "election: no leader")},
		exchange{"/v3/election/resign", "{}", failed(500, 2, `"leader" field must be provided`)},
		exchange{"/v3/election/campaign", "{'name':<e>,'lease':1,'value':<one>}", ok("{'header':{'revision':'2'}," + first + "}")},
	)
	observed, err := c.open(c.ctx, "/v3/election/observe", strings.NewReader(expand("{'name':<e>}")))
	must(t, err)
	defer observed.Body.Close()
	second := c.enqueue(c.ctx, "/v3/election/campaign", "{'name':<e>,'lease':2,'value':<two>}", 2)
	c.converse(
		exchange{"/v3/election/proclaim", "{" + first + ",'value':<uno>}", ok("{'header':{'revision':'4'}}")},
		exchange{"/v3/election/resign", "{" + first + "}", ok("{'header':{'revision':'5'}}")},
		exchange{"/v3/election/proclaim", "{" + first + "}", failed(500, 2, "election: not leader")},
	)
	wantAnswer(t, second, ok("{'header':{'revision':'3'},'leader':{'name':<e>,'key':<e/2>,'rev':'3','lease':'2'}}"))
	lines := bufio.NewScanner(observed.Body)
	for _, value := range []string{"<one>", "<uno>", "<two>"} {
		if !lines.Scan() || !strings.Contains(lines.Text(), expand(value)) {
			t.Fatalf("observed %q in place of %s", lines.Text(), value)
		}
	}
}
