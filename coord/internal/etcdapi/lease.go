package etcdapi

import (
	"context"
	"errors"
	"io"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/keyops"
)

// minTTL is what etcd raises a shorter TTL to, in seconds.
const minTTL = 2

// leaseService is etcd's Lease service.
type leaseService struct {
	pb.UnsafeLeaseServer
	*space
	calls *longCalls
}

func seconds(d time.Duration) int64 { return int64(d / time.Second) }

func (s leaseService) LeaseGrant(ctx context.Context, r *pb.LeaseGrantRequest) (*pb.LeaseGrantResponse, error) {
	if r.TTL > seconds(api.MaxTTL) {
		return nil, rpctypes.ErrGRPCLeaseTTLTooLarge
	}
	reply, err := s.grant(ctx, r.ID, time.Duration(max(r.TTL, minTTL))*time.Second)
	if err != nil {
		return nil, err
	}
	return &pb.LeaseGrantResponse{Header: s.header(reply.Revision), ID: keyops.Number(reply.Lease.ID), TTL: seconds(reply.Lease.TTL)}, nil
}

func (s leaseService) LeaseRevoke(ctx context.Context, r *pb.LeaseRevokeRequest) (*pb.LeaseRevokeResponse, error) {
	reply, err := s.revoke(ctx, r.ID)
	if err != nil {
		return nil, err
	}
	return &pb.LeaseRevokeResponse{Header: s.header(reply.Revision)}, nil
}

func (s leaseService) LeaseKeepAlive(stream pb.Lease_LeaseKeepAliveServer) error {
	return s.calls.stream(stream, func(ctx context.Context) error { return s.keepAlive(ctx, stream) })
}

// renewal is one request of a stream. Its other fields are set before done is closed.
type renewal struct {
	done     chan struct{}
	response *pb.LeaseKeepAliveResponse
	err      error
}

// keepAlive answers in order, but has many renewals under way: a client sends those of all its leases on one stream.
func (s leaseService) keepAlive(ctx context.Context, stream pb.Lease_LeaseKeepAliveServer) error {
	underWay := make(chan *renewal, maxRenewalsPerStream)
	go func() {
		for {
			r := &renewal{done: make(chan struct{})}
			request, err := stream.Recv()
			select {
			case underWay <- r:
			case <-ctx.Done():
				return
			}
			if err != nil {
				r.err = err
				close(r.done)
				return
			}
			go func() {
				defer close(r.done)
				r.response, r.err = s.renewOne(ctx, request.ID)
			}()
		}
	}()
	for {
		select {
		case <-ctx.Done():
			return endOf(ctx)
		case r := <-underWay:
			<-r.done
			if errors.Is(r.err, io.EOF) {
				return nil
			} else if r.err != nil {
				return r.err
			}
			if err := stream.Send(r.response); err != nil {
				return err
			}
		}
	}
}

// renewOne answers for a lease that is gone with a TTL of 0.
func (s leaseService) renewOne(ctx context.Context, id int64) (*pb.LeaseKeepAliveResponse, error) {
	reply, err := s.renew(ctx, id)
	response := &pb.LeaseKeepAliveResponse{Header: s.header(reply.Revision), ID: id}
	if errors.Is(err, rpctypes.ErrGRPCLeaseNotFound) {
		return response, nil
	}
	response.TTL = seconds(reply.Lease.TTL)
	return response, err
}

func (s leaseService) LeaseTimeToLive(ctx context.Context, r *pb.LeaseTimeToLiveRequest) (*pb.LeaseTimeToLiveResponse, error) {
	lease, err := s.showLease(ctx, r.ID, r.Keys)
	if err != nil {
		return nil, err
	}
	response := &pb.LeaseTimeToLiveResponse{Header: s.header(lease.Revision), ID: r.ID, TTL: -1}
	if !lease.Found {
		return response, nil
	}
	response.TTL, response.GrantedTTL = seconds(lease.Left), seconds(lease.TTL)
	if r.Keys {
		for key := range lease.Keys {
			if !s.mayRead(ctx, spanOf(bytesOf(key), nil)) {
				return nil, rpctypes.ErrGRPCPermissionDenied
			}
			response.Keys = append(response.Keys, bytesOf(key))
		}
	}
	return response, nil
}

func (s leaseService) LeaseLeases(ctx context.Context, _ *pb.LeaseLeasesRequest) (*pb.LeaseLeasesResponse, error) {
	ids, err := s.listLeases(ctx)
	if err != nil {
		return nil, err
	}
	revision, err := s.revision(ctx)
	response := &pb.LeaseLeasesResponse{Header: s.header(revision)}
	for _, id := range ids {
		response.Leases = append(response.Leases, &pb.LeaseStatus{ID: id})
	}
	return response, err
}
