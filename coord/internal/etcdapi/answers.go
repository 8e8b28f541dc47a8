package etcdapi

import (
	"cmp"
	"slices"
	"strings"
	"unsafe"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/keys/mvcc"
)

// bytesOf shares the store's memory with a message, which is only ever encoded.
func bytesOf(text string) []byte { return unsafe.Slice(unsafe.StringData(text), len(text)) }

func keyValue(e mvcc.Entry) *mvccpb.KeyValue {
	return &mvccpb.KeyValue{
		Key: bytesOf(e.Key), Value: bytesOf(e.Value), Lease: keyops.Number(e.Lease),
		CreateRevision: e.CreateRevision, ModRevision: e.ModRevision, Version: e.Version,
	}
}

func sizeOf(e mvcc.Entry) int { return len(e.Key) + len(e.Value) + mvcc.Overhead }

// answer turns the store's results for one call into etcd's. Its headers have only the revision, as those inside a
// transaction do.
type answer struct {
	size, room int // entries beyond the room are only counted in the size
	sorting    chan struct{}
}

func (a *answer) add(kvs []*mvccpb.KeyValue, e mvcc.Entry) []*mvccpb.KeyValue {
	a.size += sizeOf(e)
	if a.size > a.room {
		return kvs
	}
	return append(kvs, keyValue(e))
}

func (a *answer) ofRange(r *pb.RangeRequest, selected mvcc.Selection, revision int64) *pb.RangeResponse {
	response := &pb.RangeResponse{Header: &pb.ResponseHeader{Revision: revision}}
	if r.CountOnly {
		response.Count = selected.Count()
		return response
	}
	var taken int64
	take := func(e mvcc.Entry) {
		if taken++; r.Limit > 0 && taken > r.Limit {
			response.More = true
		} else {
			response.Kvs = a.add(response.Kvs, asAsked(r, e))
		}
	}
	if r.SortTarget == pb.RangeRequest_KEY && r.SortOrder != pb.RangeRequest_DESCEND {
		for e := range selected.All() {
			if response.Count++; passesFilters(r, e) {
				take(e)
			}
		}
		return response
	}
	// Like etcd, this takes one more than the limit before it sorts by a target that came without an order.
	limited := r.Limit > 0 && inKeyOrder(r) && !hasFilters(r)
	var entries []mvcc.Entry
	for e := range selected.All() {
		response.Count++
		if passesFilters(r, e) && (!limited || int64(len(entries)) <= r.Limit) {
			if entries = append(entries, e); len(entries) == largeSort {
				a.sorting <- struct{}{}
			}
		}
	}
	sortEntries(r, entries)
	for _, e := range entries {
		take(e)
	}
	if len(entries) >= largeSort {
		<-a.sorting
	}
	return response
}

// asAsked leaves out what keys_only does: the value, and the lease too unless etcd had to read the values for sorting.
func asAsked(r *pb.RangeRequest, e mvcc.Entry) mvcc.Entry {
	if r.KeysOnly {
		e.Value = ""
		if r.SortTarget != pb.RangeRequest_VALUE {
			e.Lease = mvcc.Entry{}.Lease
		}
	}
	return e
}

func inKeyOrder(r *pb.RangeRequest) bool {
	return r.SortOrder == pb.RangeRequest_NONE || r.SortOrder == pb.RangeRequest_ASCEND && r.SortTarget == pb.RangeRequest_KEY
}

func hasFilters(r *pb.RangeRequest) bool {
	return r.MinModRevision != 0 || r.MaxModRevision != 0 || r.MinCreateRevision != 0 || r.MaxCreateRevision != 0
}

func passesFilters(r *pb.RangeRequest, e mvcc.Entry) bool {
	within := func(revision, low, high int64) bool { return revision >= low && (high == 0 || revision <= high) }
	return within(e.ModRevision, r.MinModRevision, r.MaxModRevision) && within(e.CreateRevision, r.MinCreateRevision, r.MaxCreateRevision)
}

var orders = [...]func(a, b mvcc.Entry) int{
	pb.RangeRequest_KEY:     func(a, b mvcc.Entry) int { return strings.Compare(a.Key, b.Key) },
	pb.RangeRequest_VERSION: func(a, b mvcc.Entry) int { return cmp.Compare(a.Version, b.Version) },
	pb.RangeRequest_CREATE:  func(a, b mvcc.Entry) int { return cmp.Compare(a.CreateRevision, b.CreateRevision) },
	pb.RangeRequest_MOD:     func(a, b mvcc.Entry) int { return cmp.Compare(a.ModRevision, b.ModRevision) },
	pb.RangeRequest_VALUE:   func(a, b mvcc.Entry) int { return strings.Compare(a.Value, b.Value) },
}

// sortEntries is not stable. Nor is etcd's sort, which is the same algorithm and so breaks ties alike.
func sortEntries(r *pb.RangeRequest, entries []mvcc.Entry) {
	order := orders[r.SortTarget]
	if r.SortOrder == pb.RangeRequest_DESCEND {
		slices.SortFunc(entries, func(a, b mvcc.Entry) int { return order(b, a) })
	} else {
		slices.SortFunc(entries, order)
	}
}

func (a *answer) ofPut(result mvcc.OpResult) *pb.PutResponse {
	response := &pb.PutResponse{Header: &pb.ResponseHeader{Revision: result.Revision}}
	for e := range result.Entries.All() {
		a.size += sizeOf(e)
		response.PrevKv = keyValue(e)
	}
	return response
}

func (a *answer) ofDelete(result mvcc.OpResult) *pb.DeleteRangeResponse {
	response := &pb.DeleteRangeResponse{Header: &pb.ResponseHeader{Revision: result.Revision}, Deleted: result.Deleted}
	for e := range result.Entries.All() {
		response.PrevKvs = a.add(response.PrevKvs, e)
	}
	return response
}

// ofTxn leaves the header empty, as that of a nested transaction is.
func (a *answer) ofTxn(r *pb.TxnRequest, result *mvcc.Result) *pb.TxnResponse {
	branch := r.GetFailure()
	if result.Succeeded() {
		branch = r.GetSuccess()
	}
	response := &pb.TxnResponse{Header: &pb.ResponseHeader{}, Succeeded: result.Succeeded(), Responses: make([]*pb.ResponseOp, len(branch))}
	for i, did := range result.Ops {
		op := &pb.ResponseOp{}
		switch request := branch[i].Request.(type) {
		case *pb.RequestOp_RequestRange:
			op.Response = &pb.ResponseOp_ResponseRange{ResponseRange: a.ofRange(request.RequestRange, did.Entries, did.Revision)}
		case *pb.RequestOp_RequestPut:
			op.Response = &pb.ResponseOp_ResponsePut{ResponsePut: a.ofPut(did)}
		case *pb.RequestOp_RequestDeleteRange:
			op.Response = &pb.ResponseOp_ResponseDeleteRange{ResponseDeleteRange: a.ofDelete(did)}
		case *pb.RequestOp_RequestTxn:
			op.Response = &pb.ResponseOp_ResponseTxn{ResponseTxn: a.ofTxn(request.RequestTxn, did.Txn)}
		}
		response.Responses[i] = op
		if a.size > maxAnswer {
			break
		}
	}
	return response
}
