package etcdcompat

import (
	"fmt"
	"math/rand/v2"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	election "go.etcd.io/etcd/server/v3/etcdserver/api/v3election/v3electionpb"
	lock "go.etcd.io/etcd/server/v3/etcdserver/api/v3lock/v3lockpb"
	"google.golang.org/protobuf/proto"
)

// call is a request, with its names in gRPC and, if it has one, in JSON.
type call struct {
	method, path    string
	request, answer proto.Message
}

// dice makes random requests, of which some are invalid.
type dice struct {
	*rand.Rand
	revision int64 // the store's
	deletes  bool  // the call so far has a deletion
}

func pick[T any](d *dice, from ...T) T { return from[d.IntN(len(from))] }

func (d *dice) oneIn(n int) bool { return d.IntN(n) == 0 }

// rarely is the value once in n times, and else zero.
func rarely[T any](d *dice, n int, value T) (zero T) {
	if d.oneIn(n) {
		return value
	}
	return zero
}

// key is one of six. With the keys of locks and elections that makes twelve: among more, etcd's sort orders ties by chance.
func (d *dice) key() []byte {
	if d.oneIn(60) {
		return nil
	}
	return []byte(pick(d, "\x00", "a", "a/1", "b", "c\xff", "d"))
}

func (d *dice) end() []byte   { return []byte(pick(d, "", "", "", "\x00", "\x00", "a0", "b", "e")) }
func (d *dice) value() []byte { return []byte(pick(d, "", "1", "2", "10", "\xfe\x00")) }
func (d *dice) lease() int64  { return pick[int64](d, 1, 1<<62, 77) }

// near is a revision that may be compacted, present or still to come.
func (d *dice) near() int64 {
	if d.oneIn(15) {
		return -1
	}
	return d.revision + 2 - d.Int64N(pick[int64](d, 6, 30))
}

func (d *dice) get() *pb.RangeRequest {
	return &pb.RangeRequest{
		Key: d.key(), RangeEnd: d.end(), Limit: rarely(d, 2, d.Int64N(5)-1), Revision: rarely(d, 4, d.near()),
		SortOrder:  pb.RangeRequest_SortOrder(d.IntN(3) + rarely(d, 50, 3)),
		SortTarget: pb.RangeRequest_SortTarget(d.IntN(5) + rarely(d, 50, 5)),
		KeysOnly:   d.oneIn(5), CountOnly: d.oneIn(8), Serializable: d.oneIn(4),
		MinModRevision: rarely(d, 8, d.near()), MaxModRevision: rarely(d, 8, d.near()),
		MinCreateRevision: rarely(d, 8, d.near()), MaxCreateRevision: rarely(d, 8, d.near()),
	}
}

func (d *dice) put() *pb.PutRequest {
	return &pb.PutRequest{
		Key: d.key(), Value: d.value(), Lease: rarely(d, 4, d.lease()), PrevKv: d.oneIn(2),
		IgnoreValue: d.oneIn(12), IgnoreLease: d.oneIn(12),
	}
}

func (d *dice) del() *pb.DeleteRangeRequest {
	return &pb.DeleteRangeRequest{Key: d.key(), RangeEnd: rarely(d, 2, d.end()), PrevKv: d.oneIn(2)}
}

func (d *dice) compare() *pb.Compare {
	c := pick(d,
		&pb.Compare{Target: pb.Compare_VERSION, TargetUnion: &pb.Compare_Version{Version: d.Int64N(3)}},
		&pb.Compare{Target: pb.Compare_CREATE, TargetUnion: &pb.Compare_CreateRevision{CreateRevision: rarely(d, 2, d.near())}},
		&pb.Compare{Target: pb.Compare_MOD, TargetUnion: &pb.Compare_ModRevision{ModRevision: rarely(d, 2, d.near())}},
		&pb.Compare{Target: pb.Compare_VALUE, TargetUnion: &pb.Compare_Value{Value: d.value()}},
		&pb.Compare{Target: pb.Compare_LEASE, TargetUnion: &pb.Compare_Lease{Lease: rarely(d, 2, d.lease())}})
	c.Key, c.RangeEnd = d.key(), rarely(d, 2, d.end())
	c.Result = pb.Compare_CompareResult(d.IntN(4) + rarely(d, 30, 4))
	if d.oneIn(15) {
		c.Target = pb.Compare_CompareTarget(d.IntN(6))
	}
	return c
}

func (d *dice) txn(depth int) *pb.TxnRequest {
	txn := &pb.TxnRequest{Success: d.branch(depth), Failure: d.branch(depth)}
	for range d.IntN(3) + rarely(d, 80, 127) {
		txn.Compare = append(txn.Compare, d.compare())
	}
	return txn
}

func (d *dice) branch(depth int) (ops []*pb.RequestOp) {
	for range d.IntN(4) {
		op := &pb.RequestOp{}
		switch n := d.IntN(100); {
		case n == 0:
		case n < 35:
			put := d.put()
			if d.deletes { // etcd 3.7.4 panics if a put keeps part of a key that its transaction has deleted
				put.IgnoreValue, put.IgnoreLease = false, false
			}
			op.Request = &pb.RequestOp_RequestPut{RequestPut: put}
		case n < 50:
			d.deletes = true
			op.Request = &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: d.del()}
		case n < 70 && depth > 0:
			op.Request = &pb.RequestOp_RequestTxn{RequestTxn: d.txn(depth - 1)}
		default:
			op.Request = &pb.RequestOp_RequestRange{RequestRange: d.get()}
		}
		ops = append(ops, op)
	}
	return ops
}

func (d *dice) watch() *pb.WatchCreateRequest {
	r := &pb.WatchCreateRequest{
		Key: d.key(), RangeEnd: d.end(), StartRevision: rarely(d, 2, d.near()), WatchId: rarely(d, 3, int64(7)),
		PrevKv: d.oneIn(2), Fragment: d.oneIn(3), ProgressNotify: d.oneIn(3),
	}
	for range d.IntN(2) + rarely(d, 10, 1) {
		r.Filters = append(r.Filters, pb.WatchCreateRequest_FilterType(d.IntN(3)))
	}
	return r
}

func putCall(r *pb.PutRequest) call {
	return call{pb.KV_Put_FullMethodName, "kv/put", r, &pb.PutResponse{}}
}

func rangeStreamCall(r *pb.RangeRequest) call {
	return call{pb.KV_RangeStream_FullMethodName, "", r, &pb.RangeStreamResponse{}}
}

func txnCall(r *pb.TxnRequest) call {
	return call{pb.KV_Txn_FullMethodName, "kv/txn", r, &pb.TxnResponse{}}
}

func grantCall(id, ttl int64) call {
	return call{pb.Lease_LeaseGrant_FullMethodName, "lease/grant", &pb.LeaseGrantRequest{ID: id, TTL: ttl}, &pb.LeaseGrantResponse{}}
}

func (d *dice) compaction() call {
	return call{pb.KV_Compact_FullMethodName, "kv/compaction", &pb.CompactionRequest{Revision: d.near(), Physical: true}, &pb.CompactionResponse{}}
}

func (d *dice) call() call {
	d.deletes = false
	switch n := d.IntN(20); {
	case n < 4:
		return putCall(d.put())
	case n < 5:
		r := d.get()
		if r.SortOrder == pb.RangeRequest_NONE {
			r.SortTarget = pb.RangeRequest_KEY // see deliberateDifferences
		}
		return rangeStreamCall(r)
	case n < 8:
		return call{pb.KV_Range_FullMethodName, "kv/range", d.get(), &pb.RangeResponse{}}
	case n < 9:
		return call{pb.KV_DeleteRange_FullMethodName, "kv/deleterange", d.del(), &pb.DeleteRangeResponse{}}
	case n < 15:
		return txnCall(d.txn(2))
	case n < 18:
		return d.leaseCall()
	}
	return d.recipeCall()
}

func (d *dice) leaseCall() call {
	grant := grantCall(d.lease(), 600+rarely(d, 10, int64(1e10)))
	return pick(d, grant, grant, grant,
		call{pb.Lease_LeaseRevoke_FullMethodName, "lease/revoke", &pb.LeaseRevokeRequest{ID: d.lease()}, &pb.LeaseRevokeResponse{}},
		call{pb.Lease_LeaseKeepAlive_FullMethodName, "lease/keepalive", &pb.LeaseKeepAliveRequest{ID: d.lease()}, &pb.LeaseKeepAliveResponse{}},
		call{pb.Lease_LeaseTimeToLive_FullMethodName, "lease/timetolive", &pb.LeaseTimeToLiveRequest{ID: d.lease(), Keys: !d.oneIn(3)}, &pb.LeaseTimeToLiveResponse{}},
		call{pb.Lease_LeaseLeases_FullMethodName, "lease/leases", &pb.LeaseLeasesRequest{}, &pb.LeaseLeasesResponse{}})
}

// recipeCall gives each lease a lock and an election of its own, so that no call waits.
func (d *dice) recipeCall() call {
	id := d.lease()
	mutex, office := fmt.Appendf(nil, "lock%d", id), fmt.Appendf(nil, "office%d", id)
	leader := &election.LeaderKey{Name: office, Key: fmt.Appendf(nil, "%s/%x", office, id), Lease: id, Rev: d.revision - d.Int64N(2)}
	if d.oneIn(8) {
		leader = nil
	}
	const locks, elections = "/v3lockpb.Lock/", "/v3electionpb.Election/"
	return pick(d,
		call{locks + "Lock", "lock/lock", &lock.LockRequest{Name: mutex, Lease: id}, &lock.LockResponse{}},
		call{locks + "Unlock", "lock/unlock", &lock.UnlockRequest{Key: pick(d, fmt.Appendf(nil, "%s/%x", mutex, id), d.key())}, &lock.UnlockResponse{}},
		call{elections + "Campaign", "election/campaign", &election.CampaignRequest{Name: office, Lease: id, Value: d.value()}, &election.CampaignResponse{}},
		call{elections + "Leader", "election/leader", &election.LeaderRequest{Name: office}, &election.LeaderResponse{}},
		call{elections + "Proclaim", "election/proclaim", &election.ProclaimRequest{Leader: leader, Value: d.value()}, &election.ProclaimResponse{}},
		call{elections + "Resign", "election/resign", &election.ResignRequest{Leader: leader}, &election.ResignResponse{}})
}
