package etcdapi_test

import (
	"context"
	"slices"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

func TestLargeAnswersShareABudgetUntilTheyAreSent(t *testing.T) {
	c := alone(t)
	c.put("k", strings.Repeat("x", 1<<20))
	read := &pb.RangeRequest{Key: []byte("k")}
	wholeBudget := &pb.TxnRequest{Success: slices.Repeat([]*pb.RequestOp{{Request: &pb.RequestOp_RequestRange{RequestRange: read}}}, 64)}
	// stall returns once the answer is on its way to a client that does not read it.
	stall := func(ctx context.Context) (*grpc.ClientConn, grpc.ClientStream) {
		conn := connect(t, strings.TrimPrefix(c.url, "http://"), grpc.WithStaticStreamWindowSize(1<<16)).conn
		stream, err := conn.NewStream(ctx, &grpc.StreamDesc{}, pb.KV_Txn_FullMethodName)
		must(t, err)
		must(t, stream.SendMsg(wholeBudget))
		header, err := stream.Header()
		if header == nil {
			t.Fatal(err, stream.RecvMsg(&pb.TxnResponse{}))
		}
		return conn, stream
	}

	_, stream := stall(c.ctx)
	written := make(chan error, 1)
	go func() {
		_, err := c.Put(c.ctx, &pb.PutRequest{Key: read.Key, Value: make([]byte, 1<<20), PrevKv: true})
		written <- err
	}()
	_, err := c.Range(c.ctx, read)
	wantError(t, "a large read", err, rpctypes.ErrGRPCRequestTooManyRequests)
	if err := <-written; status.Code(err) != codes.ResourceExhausted || !strings.Contains(err.Error(), "write has been done") {
		t.Errorf("a write with a large answer: %v", err)
	}
	c.converse(exchange{"/v3/kv/range", "{'key':<k>,'count_only':true}", ok("{'header':{'revision':'3'},'count':'1'}")})

	// Each of the next steps needs the whole budget, so the one before has given its share back.
	must(t, stream.RecvMsg(&pb.TxnResponse{}))
	ctx, cancel := context.WithCancel(c.ctx)
	stall(ctx)
	cancel()
	conn, _ := stall(c.ctx)
	must(t, conn.Close())
	if got := c.post(c.ctx, "/v3/kv/range", "{'key':<k>}"); !strings.HasPrefix(got, "200 ") || len(got) < 1<<20 {
		t.Errorf("over JSON: %.200s", got)
	}
	stall(c.ctx)
}
