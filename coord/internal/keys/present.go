package keys

import (
	"cmp"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
)

// presenter turns what the store has into answers for one caller. Any goroutine may use it.
type presenter struct {
	tenant string
	ledger *leasing.Ledger
}

func (s *base) presenter(c proposer.Caller) presenter { return presenter{c.Tenant, s.leases.Ledger} }

func (p presenter) entry(e mvcc.Entry) api.KeyEntry {
	out := api.KeyEntry{Key: e.Key, Value: e.Value, CreateRevision: e.CreateRevision, ModRevision: e.ModRevision, Version: e.Version}
	if e.Lease != (leases.ID{}) {
		// A lease that is gone is no secret, and so counts as the caller's.
		out.Lease, out.Tenant = e.Lease.String(), p.tenant
		if owner, known := p.ledger.Tenant(e.Lease); known {
			out.Tenant = owner
		}
	}
	return out
}

func (p presenter) one(found mvcc.Selection) *api.KeyEntry {
	for e := range found.All() {
		return new(p.entry(e))
	}
	return nil
}

// page takes its bytes from room, and has at least one entry if there is any.
func (p presenter) page(found mvcc.Selection, limit int, room *int) (keys []api.KeyEntry, more bool) {
	keys = []api.KeyEntry{}
	for e := range found.All() {
		size := len(e.Key) + len(e.Value)
		if len(keys) == limit || len(keys) > 0 && size > *room {
			return keys, true
		}
		*room -= size
		keys = append(keys, p.entry(e))
	}
	return keys, false
}

// singleBytes is the part of a transaction's answer that cannot be left to a later page.
func singleBytes(result *mvcc.Result) (bytes int) {
	for i := range result.Ops {
		bytes += result.Ops[i].Entries.SingleBytes()
	}
	return bytes
}

func (p presenter) txn(req api.TxnRequest, result *mvcc.Result) api.Txn {
	ops, room := req.Else, api.MaxKeyPage-singleBytes(result)
	if result.Succeeded() {
		ops = req.Then
	}
	results := make([]api.TxnResult, len(ops))
	for i, op := range ops {
		switch did := &result.Ops[i]; {
		case op.Delete != nil:
			results[i].Deleted = new(did.Deleted)
		case op.Get != nil && op.Get.Key == "" && room <= 0:
			results[i].Keys = []api.KeyEntry{}
			if p.one(did.Entries) != nil {
				results[i].Next = cmp.Or(op.Get.After, encodedKey) // which alone is the start
			}
		case op.Get != nil && op.Get.Key == "":
			keys, more := p.page(did.Entries, op.Get.Limit, &room)
			results[i].Keys, results[i].Next = keys, nextAfter(keys, more)
		default:
			results[i].Entry = p.one(did.Entries)
		}
	}
	return api.Txn{Revision: result.Revision, Succeeded: result.Succeeded(), Results: results}
}

func (p presenter) events(events []mvcc.Event, withPrevious bool) []api.KeyEvent {
	list := make([]api.KeyEvent, len(events))
	for i, e := range events {
		list[i] = api.KeyEvent{Kind: api.EventDeleted, KeyEntry: p.entry(e.Entry)}
		if e.Exists() {
			list[i].Kind = api.EventPut
		}
		if withPrevious && e.Previous.Exists() {
			list[i].Previous = new(p.entry(e.Previous))
		}
	}
	return list
}
