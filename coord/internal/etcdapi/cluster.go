package etcdapi

import (
	"context"
	"hash/fnv"
	"slices"
	"sync/atomic"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
	"rubicon/coord/internal/service"
)

const (
	// version is that of the etcd whose behaviour this is. Clients choose features by it.
	version = "3.7.0"
	// raftTerm is the same on all nodes and for ever, since clients take a lower one for the sign of a stale node.
	raftTerm = 1
)

// identity is the numbers by which etcd's clients know the cluster and this node.
type identity struct {
	gateway         *gateway.Gateway
	cluster, member atomic.Uint64
}

func numberOf(id string) uint64 {
	hash := fnv.New64a()
	hash.Write([]byte(id))
	return max(hash.Sum64(), 1)
}

// learn finds the numbers, once the node is in a cluster.
func (id *identity) learn(ctx context.Context) {
	if id.cluster.Load() != 0 {
		return
	}
	cluster, err := id.gateway.Node.Cluster(ctx)
	self := slices.IndexFunc(cluster.Members, func(m api.Member) bool { return m.Name == cluster.Node && m.Healthy })
	if err == nil && cluster.Cluster != "" && self >= 0 {
		id.member.Store(numberOf(cluster.Members[self].ID))
		id.cluster.Store(numberOf(cluster.Cluster))
	}
}

func (id *identity) sign(header *pb.ResponseHeader) {
	header.ClusterId, header.MemberId, header.RaftTerm = id.cluster.Load(), id.member.Load(), raftTerm
}

func (id *identity) header(revision int64) *pb.ResponseHeader {
	header := &pb.ResponseHeader{Revision: revision}
	id.sign(header)
	return header
}

// clusterService is etcd's Cluster and Maintenance services, as far as they only read.
type clusterService struct {
	pb.UnimplementedClusterServer
	pb.UnimplementedMaintenanceServer
	*space
}

func (s clusterService) describe(ctx context.Context) (api.Cluster, error) {
	cluster, err := s.gateway.Node.Cluster(ctx)
	if err != nil {
		return cluster, s.translate(ctx, err)
	}
	s.learn(ctx)
	return cluster, nil
}

// MemberList tells even a stranger where clients are served, since Patroni asks that before it authenticates.
func (s clusterService) MemberList(ctx context.Context, r *pb.MemberListRequest) (*pb.MemberListResponse, error) {
	stranger := callerOf(ctx).Client == nil
	if r.Linearizable {
		if stranger {
			return nil, rpctypes.ErrGRPCUserEmpty
		}
		if _, err := s.view(ctx, false); err != nil {
			return nil, err
		}
	}
	cluster, err := s.describe(ctx)
	if err != nil {
		return nil, err
	}
	response := &pb.MemberListResponse{Header: s.header(0)}
	for _, m := range cluster.Members {
		member := &pb.Member{ID: numberOf(m.ID), Name: m.Name, IsLearner: !m.Voter}
		if !stranger {
			member.PeerURLs = []string{"rubicon://" + m.PeerAddress}
		}
		if m.EtcdAddress != "" {
			member.ClientURLs = []string{m.EtcdAddress}
		}
		response.Members = append(response.Members, member)
	}
	return response, nil
}

// Status names the first voter that is up and serves this API as the leader, because clients look one up.
func (s clusterService) Status(ctx context.Context, _ *pb.StatusRequest) (*pb.StatusResponse, error) {
	cluster, err := s.describe(ctx)
	if err != nil {
		return nil, err
	}
	response, err := ask(ctx, s.space, gateway.Cluster, 0, func(node *svc, _ service.Caller, done func(*pb.StatusResponse, *api.Error)) {
		held, revision := node.Stats(), node.SpaceRevision(s.name)
		size := max(held.KeyBytes+held.KeyHistoryBytes, 1) // etcdctl divides by it
		done(&pb.StatusResponse{
			Header: s.header(revision), Version: version, StorageVersion: version, DowngradeInfo: &pb.DowngradeInfo{},
			DbSize: size, DbSizeInUse: size, DbSizeQuota: held.KeyQuota,
			RaftTerm: raftTerm, RaftIndex: uint64(revision), RaftAppliedIndex: uint64(revision),
		}, nil)
	})
	if err != nil {
		return nil, err
	}
	for _, m := range slices.Backward(cluster.Members) {
		if cluster.Ready && m.Voter && m.Healthy && m.EtcdAddress != "" {
			response.Leader = numberOf(m.ID)
		}
		if numberOf(m.ID) == response.Header.MemberId {
			response.IsLearner = !m.Voter
		}
	}
	if !cluster.Ready {
		response.Errors = []string{rpctypes.ErrNoLeader.Error(), cluster.Problem}
	}
	return response, nil
}

func (s clusterService) Alarm(ctx context.Context, r *pb.AlarmRequest) (*pb.AlarmResponse, error) {
	if r.Action == pb.AlarmRequest_ACTIVATE && r.Alarm != pb.AlarmType_NONE {
		return nil, unimplemented("there are no alarms to raise; `rubicon status` shows any trouble")
	}
	revision, err := s.revision(ctx)
	return &pb.AlarmResponse{Header: s.header(revision)}, err
}

// Defragment has nothing to do.
func (s clusterService) Defragment(context.Context, *pb.DefragmentRequest) (*pb.DefragmentResponse, error) {
	return &pb.DefragmentResponse{}, nil
}
