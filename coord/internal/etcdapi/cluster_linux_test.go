package etcdapi_test

import (
	"net/http"
	"slices"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/metadata"

	"rubicon/coord"
	"rubicon/coord/sim/procs"
)

func TestClientsLearnTheMembersAndLeaveANodeWithoutAMajority(t *testing.T) {
	t.Parallel()
	cluster := procs.StartTest(t, procs.Options{Etcd: true})
	first, last := connect(t, cluster.Nodes[0].EtcdAddr()), connect(t, cluster.Nodes[2].EtcdAddr())
	var members []*pb.Member
	eventually(t, "all members' URLs", func() bool {
		list, err := last.MemberList(last.ctx, &pb.MemberListRequest{Linearizable: true})
		members = list.GetMembers()
		return err == nil && slices.EqualFunc(members, cluster.EtcdEndpoints(), func(m *pb.Member, address string) bool {
			return slices.Equal(m.ClientURLs, []string{"http://" + address})
		})
	})
	eventually(t, "the first member as the leader", func() bool {
		status, err := last.Status(last.ctx, &pb.StatusRequest{})
		return err == nil && status.Leader == members[0].ID && status.Header.MemberId == members[2].ID
	})
	withLeader := metadata.AppendToOutgoingContext(last.ctx, rpctypes.MetadataRequireLeaderKey, rpctypes.MetadataHasLeader)
	plain, strict := last.watch(last.ctx), last.watch(withLeader)
	for _, w := range []watching{plain, strict} {
		w.create(&pb.WatchCreateRequest{Key: []byte("a")})
		w.want("#0 @1 created")
	}
	first.put("a", "1")
	plain.want("#0 @2 PUT a=1")
	strict.want("#0 @2 PUT a=1")

	procs.Kill(cluster.Nodes[:2]...)
	_, err := plain.Recv()
	wantError(t, "a watch", err, rpctypes.ErrGRPCTimeout)
	_, err = strict.Recv()
	wantError(t, "a watch that requires a leader", err, rpctypes.ErrGRPCNoLeader)
	eventually(t, "unhealthy", func() bool {
		response, err := last.open(last.ctx, "/health", nil)
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusServiceUnavailable
	})
	_, err = last.Put(withLeader, &pb.PutRequest{Key: []byte("a")})
	wantError(t, "a put that requires a leader", err, rpctypes.ErrGRPCNoLeader)
	_, err = last.Range(last.ctx, &pb.RangeRequest{Key: []byte("a")})
	wantError(t, "a read", err, rpctypes.ErrGRPCTimeout)
	if stale, err := last.Range(last.ctx, &pb.RangeRequest{Key: []byte("a"), Serializable: true}); err != nil || stale.Count != 1 {
		t.Errorf("a serializable read: %v, %v", stale, err)
	}
}

func TestAStopEndsWatchesAndTakesWaitersOutOfTheirQueue(t *testing.T) {
	t.Parallel()
	node := startNode(t, coord.Config{})
	c := connect(t, node.EtcdAddr())
	c.grant(1, 2)
	c.converse(exchange{"/v3/lock/lock", "{'name':<l>,'lease':1}", ok("{'header':{'revision':'2'},'key':<l/1>}")})
	waiter, w := c.enqueue(c.ctx, "/v3/lock/lock", "{'name':<l>,'lease':2}", 2), c.watch(c.ctx)
	w.create(&pb.WatchCreateRequest{Key: []byte("a")})
	w.want("#0 @3 created")
	must(t, node.Close())
	_, err := w.Recv()
	wantError(t, "a watch", err, rpctypes.ErrGRPCStopped)
	wantAnswer(t, waiter, failed(503, 14, "etcdserver: server stopped"))

	config := node.Config()
	config.Listen, config.EtcdListen, config.PeerListen = "127.0.0.1:0", "127.0.0.1:0", ""
	node, err = coord.Start(config)
	must(t, err)
	defer node.Close()
	connect(t, node.EtcdAddr()).awaitKeys(1)
}
