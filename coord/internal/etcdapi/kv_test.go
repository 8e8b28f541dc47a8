package etcdapi_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"rubicon/coord"
)

func TestKeysAnswerAsInEtcd(t *testing.T) {
	const (
		a = "{'key':<a>,'create_revision':'2','mod_revision':'4','version':'2','value':<3>}"
		b = "{'key':<b>,'create_revision':'3','mod_revision':'3','version':'1','value':<2>}"
	)
	invalid := func(text string) string { return failed(400, 3, "etcdserver: "+text) }
	alone(t).converse(
		exchange{"/v3/kv/put", "{'key':<a>,'value':<1>,'unknown':1}", ok("{'header':{'revision':'2'}}")},
		exchange{"/v3beta/kv/put", "{'key':<b>,'value':<2>,'prev_kv':true}", ok("{'header':{'revision':'3'}}")},
		exchange{"/v3/kv/put", "{'key':<a>,'value':<3>,'prev_kv':true}", ok("{'header':{'revision':'4'},'prev_kv':{'key':<a>,'create_revision':'2','mod_revision':'2','version':'1','value':<1>}}")},
		exchange{"/v3/kv/range", "{'key':<a>,'range_end':<z>,'limit':1}", ok("{'header':{'revision':'4'},'kvs':[" + a + "],'more':true,'count':'2'}")},
		exchange{"/v3/kv/range", "{'key':<a>,'range_end':<\x00>,'sort_target':'MOD'}", ok("{'header':{'revision':'4'},'kvs':[" + b + "," + a + "],'count':'2'}")},
		exchange{"/v3/kv/range", "{'key':<a>,'range_end':<z>,'sort_order':'DESCEND','limit':1}", ok("{'header':{'revision':'4'},'kvs':[" + b + "],'more':true,'count':'2'}")},
		exchange{"/v3/kv/range", "{'key':<a>,'range_end':<z>,'max_mod_revision':3,'limit':1}", ok("{'header':{'revision':'4'},'kvs':[" + b + "],'count':'2'}")},
		exchange{"/v3/kv/range", "{'key':<a>,'range_end':<z>,'count_only':true,'limit':1}", ok("{'header':{'revision':'4'},'count':'2'}")},
		exchange{"/v3/kv/range", "{'key':<a>,'revision':3,'keys_only':true}", ok("{'header':{'revision':'4'},'kvs':[{'key':<a>,'create_revision':'2','mod_revision':'2','version':'1'}],'count':'1'}")},
		exchange{
			"/v3/kv/txn", "{'compare':[{'key':<a>,'target':'VALUE','value':<3>}],'success':[{'request_range':{'key':<b>}},{'request_delete_range':{'key':<b>,'prev_kv':true}}," +
				"{'request_txn':{'compare':[{'key':<b>,'target':'VERSION','version':0}],'failure':[{'request_range':{'key':<b>}}]}}]}",
			ok("{'header':{'revision':'5'},'succeeded':true,'responses':[{'response_range':{'header':{'revision':'4'},'kvs':[" + b + "],'count':'1'}}," +
				"{'response_delete_range':{'header':{'revision':'5'},'deleted':'1','prev_kvs':[" + b + "]}}," +
				"{'response_txn':{'header':{},'responses':[{'response_range':{'header':{'revision':'5'}}}]}}]}"),
		},
		exchange{"/v3/kv/compaction", "{'revision':4}", ok("{'header':{'revision':'5'}}")},
		exchange{"/v3/kv/range", "{'key':<a>,'revision':3}", failed(400, 11, "etcdserver: mvcc: required revision has been compacted")},
		exchange{"/v3/kv/range", "{'key':<a>,'revision':6}", failed(400, 11, "etcdserver: mvcc: required revision is a future revision")},
		exchange{"/v3alpha/kv/range", "{'key':<none>}", ok("{'header':{'revision':'5'}}")},
		exchange{"/v2/keys/a", "", failed(404, 5, "rubicon: this port serves only version 3 of etcd's API, under /v3")},
		exchange{"/metrics", "", failed(404, 5, "rubicon: /metrics is on the port of `rubicon serve --listen`")},
		exchange{"/v3/kv/range", "", invalid("key is not provided")},
		exchange{"/v3/kv/range", "{'key':<a>,'sort_target':9}", invalid("invalid sort option")},
		exchange{"/v3/kv/put", "{'key':<b>,'ignore_value':true}", invalid("key not found")},
		exchange{"/v3/kv/put", "{'key':<a>,'ignore_value':true,'value':<x>}", invalid("value is provided")},
		exchange{"/v3/kv/put", "{'key':<a>,'lease':7}", failed(404, 5, "etcdserver: requested lease not found")},
		exchange{"/v3/kv/txn", "{'failure':[{'request_put':{'key':<a>}},{'request_put':{'key':<a>}}]}", invalid("duplicate key given in txn request")},
		exchange{"/v3/kv/txn", strings.Repeat("{'success':[{'request_txn':", 129) + "{}" + strings.Repeat("}]}", 129), invalid("too many operations in txn request")},
		// On this one etcd panics.
		exchange{"/v3/kv/txn", "{'success':[{'request_delete_range':{'key':<a>,'range_end':<\x00>}},{'request_put':{'key':<a>,'ignore_value':true}}]}", invalid("key not found")},
		exchange{"/v3/maintenance/snapshot", "{}", failed(501, 12, "rubicon: use `rubicon snapshot save`")},
	)
}

func TestLargeRequestsAreRefusedAndLargeRangesStream(t *testing.T) {
	c := alone(t)
	put := func(key string, size int) error {
		_, err := c.Put(c.ctx, &pb.PutRequest{Key: []byte(key), Value: make([]byte, size)})
		return err
	}
	wantError(t, "past 1.5 MiB", put("k", 1536<<10), rpctypes.ErrGRPCRequestTooLarge)
	wantError(t, "a long key", put(strings.Repeat("k", 4097), 0), status.Error(codes.InvalidArgument, "rubicon: a key is longer than 4096 bytes"))
	if err := put("k", 2<<20); status.Code(err) != codes.ResourceExhausted {
		t.Errorf("past 2 MiB: %v", err)
	}
	for _, key := range []string{"a", "b", "c"} {
		must(t, put(key, 1500<<10))
	}
	stream, err := c.RangeStream(c.ctx, &pb.RangeRequest{Key: []byte("a"), RangeEnd: []byte("z"), Limit: 2})
	must(t, err)
	var parts []string
	for {
		part, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			break
		}
		must(t, err)
		r := part.RangeResponse
		parts = append(parts, fmt.Sprintf("%d %s %d %v %d", len(r.Kvs), r.Kvs[0].Key, r.Count, r.More, r.Header.GetRevision()))
	}
	if want := []string{"1 a 0 false 0", "1 b 3 true 4"}; !slices.Equal(parts, want) {
		t.Errorf("got the parts %q, want %q", parts, want)
	}
	reads := slices.Repeat([]*pb.RequestOp{{Request: &pb.RequestOp_RequestRange{RequestRange: &pb.RangeRequest{Key: []byte("a"), RangeEnd: []byte("z")}}}}, 128)
	if _, err := c.Txn(c.ctx, &pb.TxnRequest{Success: reads}); status.Code(err) != codes.ResourceExhausted || !strings.Contains(err.Error(), "512 MiB") {
		t.Errorf("an answer of 562 MiB: %v", err)
	}
}

func TestLeasesAnswerAsInEtcd(t *testing.T) {
	c := alone(t)
	c.converse(
		exchange{"/v3/lease/grant", "{'ID':-5,'TTL':600}", ok("{'header':{'revision':'1'},'ID':'-5','TTL':'600'}")},
		exchange{"/v3/lease/grant", "{'ID':-5,'TTL':600}", failed(400, 9, "etcdserver: lease already exists")},
		exchange{"/v3/lease/grant", "{'TTL':9000000001}", failed(400, 11, "etcdserver: too large lease TTL")},
		exchange{"/v3/kv/put", "{'key':<a>,'lease':-5}", ok("{'header':{'revision':'2'}}")},
		exchange{"/v3/lease/leases", "", ok("{'header':{'revision':'2'},'leases':[{'ID':'-5'}]}")},
		exchange{"/v3/lease/keepalive", "{'ID':-5}", ok("{'result':{'header':{'revision':'2'},'ID':'-5','TTL':'600'}}")},
	)
	left, err := c.LeaseTimeToLive(c.ctx, &pb.LeaseTimeToLiveRequest{ID: -5, Keys: true})
	if err != nil || left.GrantedTTL != 600 || left.TTL < 500 || left.TTL > 600 || fmt.Sprintf("%s", left.Keys) != "[a]" {
		t.Errorf("got %v, %v", left, err)
	}
	stream, err := c.LeaseKeepAlive(c.ctx)
	must(t, err)
	for i := range int64(600) {
		must(t, stream.Send(&pb.LeaseKeepAliveRequest{ID: i%2 - 5}))
	}
	for i := range int64(600) {
		if got, err := stream.Recv(); err != nil || got.ID != i%2-5 || got.TTL != 600*(1-i%2) {
			t.Fatalf("renewal %d: got %v, %v", i, got, err)
		}
	}
	c.converse(
		exchange{"/v3/lease/revoke", "{'ID':-5}", ok("{'header':{'revision':'3'}}")},
		exchange{"/v3/lease/revoke", "{'ID':-5}", failed(404, 5, "etcdserver: requested lease not found")},
		exchange{"/v3/lease/timetolive", "{'ID':-5}", ok("{'header':{'revision':'3'},'ID':'-5','TTL':'-1'}")},
		exchange{"/v3/lease/grant", "{'ID':-5}", ok("{'header':{'revision':'3'},'ID':'-5','TTL':'2'}")},
	)
}

func TestBothDoorsLeadToOneSpace(t *testing.T) {
	t.Parallel()
	node := startNode(t, coord.Config{EtcdSpace: "legacy"})
	c := connect(t, node.EtcdAddr())
	c.put("a", "1")
	c.url = "http://" + node.Addr()
	for space, want := range map[string]int{"legacy": http.StatusOK, "default": http.StatusNotFound} {
		response, err := c.open(c.ctx, "/v1/keys?key=a&space="+space, nil)
		must(t, err)
		must(t, response.Body.Close())
		if response.StatusCode != want {
			t.Errorf("in the space %s: %s", space, response.Status)
		}
	}
}
