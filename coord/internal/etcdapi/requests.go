package etcdapi

import (
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/keys/mvcc"
)

// This file turns etcd's requests into the store's. Of several faults in one request, it finds the one that etcd does.

func spanOf(key, end []byte) mvcc.Span { return mvcc.Span{Key: string(key), End: string(end)} }

func rangeOp(r *pb.RangeRequest) (mvcc.Op, error) {
	switch {
	case len(r.GetKey()) == 0:
		return mvcc.Op{}, rpctypes.ErrGRPCEmptyKey
	case r.SortOrder < 0 || r.SortOrder > pb.RangeRequest_DESCEND || r.SortTarget < 0 || r.SortTarget > pb.RangeRequest_VALUE:
		return mvcc.Op{}, rpctypes.ErrGRPCInvalidSortOption
	}
	return mvcc.Op{Kind: mvcc.Get, Span: spanOf(r.Key, r.RangeEnd), Revision: r.Revision}, nil
}

func putOp(space string, r *pb.PutRequest) (mvcc.Op, error) {
	switch {
	case len(r.GetKey()) == 0:
		return mvcc.Op{}, rpctypes.ErrGRPCEmptyKey
	case r.IgnoreValue && len(r.Value) != 0:
		return mvcc.Op{}, rpctypes.ErrGRPCValueProvided
	case r.IgnoreLease && r.Lease != 0:
		return mvcc.Op{}, rpctypes.ErrGRPCLeaseProvided
	}
	return mvcc.Op{
		Kind: mvcc.Put, Span: spanOf(r.Key, nil), Value: string(r.Value), Lease: keyops.Numbered(space, r.Lease),
		Previous: r.PrevKv, IgnoreValue: r.IgnoreValue, IgnoreLease: r.IgnoreLease,
	}, nil
}

func deleteOp(r *pb.DeleteRangeRequest) (mvcc.Op, error) {
	if len(r.GetKey()) == 0 {
		return mvcc.Op{}, rpctypes.ErrGRPCEmptyKey
	}
	return mvcc.Op{Kind: mvcc.Delete, Span: spanOf(r.Key, r.RangeEnd), Previous: r.PrevKv}, nil
}

// txnOf converts a transaction whose lists may have room items. Each level takes some, which bounds the nesting.
func txnOf(space string, r *pb.TxnRequest, room int) (txn *mvcc.Txn, err error) {
	if room -= max(len(r.GetCompare()), len(r.GetSuccess()), len(r.GetFailure())); room < 0 {
		return nil, rpctypes.ErrGRPCTooManyOps
	}
	txn = &mvcc.Txn{If: make([]mvcc.Condition, len(r.GetCompare()))}
	for i, compare := range r.GetCompare() {
		if len(compare.GetKey()) == 0 {
			return nil, rpctypes.ErrGRPCEmptyKey
		}
		txn.If[i] = conditionOf(compare)
	}
	if txn.Then, err = branchOf(space, r.GetSuccess(), room); err != nil {
		return nil, err
	}
	txn.Else, err = branchOf(space, r.GetFailure(), room)
	return txn, err
}

func branchOf(space string, requests []*pb.RequestOp, room int) (ops []mvcc.Op, err error) {
	ops = make([]mvcc.Op, len(requests))
	for i, request := range requests {
		switch r := request.GetRequest().(type) {
		case *pb.RequestOp_RequestRange:
			ops[i], err = rangeOp(r.RequestRange)
		case *pb.RequestOp_RequestPut:
			ops[i], err = putOp(space, r.RequestPut)
		case *pb.RequestOp_RequestDeleteRange:
			ops[i], err = deleteOp(r.RequestDeleteRange)
		case *pb.RequestOp_RequestTxn:
			ops[i].Kind = mvcc.Nested
			ops[i].Txn, err = txnOf(space, r.RequestTxn, room)
		default:
			err = rpctypes.ErrGRPCKeyNotFound
		}
		if err != nil {
			return nil, err
		}
	}
	return ops, nil
}

var relations = map[pb.Compare_CompareResult]mvcc.Relation{
	pb.Compare_EQUAL: mvcc.Equal, pb.Compare_NOT_EQUAL: mvcc.NotEqual, pb.Compare_LESS: mvcc.Less, pb.Compare_GREATER: mvcc.Greater,
}

func conditionOf(compare *pb.Compare) mvcc.Condition {
	span := spanOf(compare.Key, compare.RangeEnd)
	versionAbove := func(n int64) mvcc.Condition {
		return mvcc.Condition{Span: span, Target: mvcc.Version, Relation: mvcc.Greater, Number: n}
	}
	// In etcd an unknown relation holds, though not of a missing key's value, and an unknown target equals anything.
	relation, known := relations[compare.Result]
	switch {
	case !known && compare.Target == pb.Compare_VALUE:
		return versionAbove(0)
	case !known:
		return versionAbove(-1)
	}
	c := mvcc.Condition{Span: span, Relation: relation}
	switch compare.Target {
	case pb.Compare_VERSION:
		c.Target, c.Number = mvcc.Version, compare.GetVersion()
	case pb.Compare_CREATE:
		c.Target, c.Number = mvcc.CreateRevision, compare.GetCreateRevision()
	case pb.Compare_MOD:
		c.Target, c.Number = mvcc.ModRevision, compare.GetModRevision()
	case pb.Compare_LEASE:
		c.Target, c.Number = mvcc.Lease, compare.GetLease()
	case pb.Compare_VALUE:
		c.Target, c.Text = mvcc.Value, string(compare.GetValue())
	default:
		if relation == mvcc.Equal {
			return versionAbove(-1)
		}
		return versionAbove(mvcc.MaxRevision)
	}
	return c
}

// isSerializable reports whether a transaction has only reads that ask for no agreement. One with conditions alone
// is serializable in etcd, which nobody can have meant.
func isSerializable(r *pb.TxnRequest) bool {
	for _, branch := range [][]*pb.RequestOp{r.Success, r.Failure} {
		for _, op := range branch {
			if !op.GetRequestRange().GetSerializable() {
				return false
			}
		}
	}
	return len(r.Success)+len(r.Failure) > 0
}
