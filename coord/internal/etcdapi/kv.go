package etcdapi

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"rubicon/coord/internal/gateway"
	"rubicon/coord/internal/keys/mvcc"
)

// kvService is etcd's KV service.
type kvService struct {
	pb.UnsafeKVServer
	*space
}

func (s kvService) Range(ctx context.Context, r *pb.RangeRequest) (*pb.RangeResponse, error) {
	op, err := rangeOp(r)
	if err != nil {
		return nil, err
	}
	selected, revision, err := s.read(ctx, op.Span, r.Revision, r.Serializable)
	if err != nil {
		return nil, err
	}
	return withinBudget(ctx, s.space, false, func(a *answer) *pb.RangeResponse {
		response := a.ofRange(r, selected, revision)
		s.sign(response.Header)
		return response
	})
}

// RangeStream sends a range in parts too small for the budget. Only the last has the header, the count and more.
func (s kvService) RangeStream(r *pb.RangeRequest, stream pb.KV_RangeStreamServer) error {
	op, err := rangeOp(r)
	switch {
	case err != nil:
		return err
	case !inKeyOrder(r) || r.SortTarget != pb.RangeRequest_KEY: // etcd would sort each part by itself
		return status.Error(codes.Unimplemented, "RangeStream does not support custom sort orders")
	case hasFilters(r):
		return status.Error(codes.Unimplemented, "RangeStream does not support revision filters")
	}
	selected, revision, err := s.read(stream.Context(), op.Span, r.Revision, r.Serializable)
	if err != nil {
		return err
	}
	part, size, count := &pb.RangeResponse{}, 0, int64(0)
	for e := range selected.All() {
		count++
		if r.CountOnly {
			continue
		}
		if r.Limit > 0 && count > r.Limit {
			part.More = true
			continue
		}
		e = asAsked(r, e)
		if size += sizeOf(e); size > gateway.LargeMessage && len(part.Kvs) > 0 {
			if err := stream.Send(&pb.RangeStreamResponse{RangeResponse: part}); err != nil {
				return err
			}
			part, size = &pb.RangeResponse{}, sizeOf(e)
		}
		part.Kvs = append(part.Kvs, keyValue(e))
	}
	part.Header, part.Count = s.header(revision), count
	return stream.Send(&pb.RangeStreamResponse{RangeResponse: part})
}

func (s kvService) Put(ctx context.Context, r *pb.PutRequest) (*pb.PutResponse, error) {
	op, err := putOp(s.name, r)
	if err != nil {
		return nil, err
	}
	result, err := s.write(ctx, r, op)
	if err != nil {
		return nil, err
	}
	return withinBudget(ctx, s.space, true, func(a *answer) *pb.PutResponse {
		response := a.ofPut(result)
		s.sign(response.Header)
		return response
	})
}

func (s kvService) DeleteRange(ctx context.Context, r *pb.DeleteRangeRequest) (*pb.DeleteRangeResponse, error) {
	op, err := deleteOp(r)
	if err != nil {
		return nil, err
	}
	result, err := s.write(ctx, r, op)
	if err != nil {
		return nil, err
	}
	return withinBudget(ctx, s.space, true, func(a *answer) *pb.DeleteRangeResponse {
		response := a.ofDelete(result)
		s.sign(response.Header)
		return response
	})
}

func (s kvService) write(ctx context.Context, request proto.Message, op mvcc.Op) (mvcc.OpResult, error) {
	if proto.Size(request) > maxRequest {
		return mvcc.OpResult{}, rpctypes.ErrGRPCRequestTooLarge
	}
	result, err := s.transact(ctx, &mvcc.Txn{Then: []mvcc.Op{op}}, false)
	if err != nil {
		return mvcc.OpResult{}, err
	}
	return result.Ops[0], nil
}

func (s kvService) Txn(ctx context.Context, r *pb.TxnRequest) (*pb.TxnResponse, error) {
	txn, err := txnOf(s.name, r, mvcc.MaxOps)
	if err != nil {
		return nil, err
	}
	if !txn.ReadOnly() && proto.Size(r) > maxRequest {
		return nil, rpctypes.ErrGRPCRequestTooLarge
	}
	result, err := s.transact(ctx, txn, isSerializable(r))
	if err != nil {
		return nil, err
	}
	return withinBudget(ctx, s.space, !txn.ReadOnly(), func(a *answer) *pb.TxnResponse {
		response := a.ofTxn(r, result)
		response.Header = s.header(result.Revision)
		return response
	})
}

// Compact takes no notice of physical: what it has given up cannot be read, and there is no file to shrink.
func (s kvService) Compact(ctx context.Context, r *pb.CompactionRequest) (*pb.CompactionResponse, error) {
	revision, err := s.compact(ctx, r.Revision)
	if err != nil {
		return nil, err
	}
	return &pb.CompactionResponse{Header: s.header(revision)}, nil
}
