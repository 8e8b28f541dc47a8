package keycheck

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"rubicon/coord/api"
)

// keys is the state of the model. Its entries are plain. A state is never changed once it is shared.
type keys map[string]api.KeyEntry

// plain drops what differs between the doors. A key's lease is known by its value, which is unique.
func plain(e api.KeyEntry) api.KeyEntry {
	e.Lease, e.Tenant, e.Revision = "", "", 0
	return e
}

func (k keys) under(prefix string) (entries []api.KeyEntry) {
	for _, key := range slices.Sorted(maps.Keys(k)) {
		if strings.HasPrefix(key, prefix) {
			entries = append(entries, k[key])
		}
	}
	return entries
}

func (k keys) apply(e api.KeyEvent) {
	if e.Kind == api.EventDeleted {
		delete(k, e.Key)
	} else {
		k[e.Key] = e.KeyEntry
	}
}

func (k keys) satisfies(c api.Condition, held bool) bool {
	entry, exists := k[c.Key]
	switch {
	case c.Lock != "":
		return held
	case c.Exists != nil:
		return *c.Exists == exists
	case c.Value != nil:
		return exists && *c.Value == entry.Value
	case c.Version != nil:
		return *c.Version == entry.Version
	}
	return *c.ModRevision == entry.ModRevision
}

// execution is a transaction as the model runs it.
type execution struct {
	keys     keys
	revision int64 // of its writes
	events   []api.KeyEvent
}

// execute runs a transaction on the state at a revision. The model knows no locks, so held is the truth of a guard.
func execute(before keys, revision int64, txn api.TxnRequest, held bool) (api.Txn, []api.KeyEvent) {
	x := &execution{keys: maps.Clone(before), revision: revision + 1}
	answer, branch := api.Txn{Revision: revision, Succeeded: true}, txn.Then
	if slices.ContainsFunc(txn.If, func(c api.Condition) bool { return !before.satisfies(c, held) }) {
		answer.Succeeded, branch = false, txn.Else
	}
	for _, op := range branch {
		answer.Results = append(answer.Results, x.run(op))
	}
	if len(x.events) > 0 {
		answer.Revision++
	}
	return answer, sorted(x.events)
}

func (x *execution) run(op api.TxnOp) (result api.TxnResult) {
	switch {
	case op.Put != nil:
		x.put(op.Put.Key, *op.Put.Value)
	case op.Add != nil:
		sum, _ := strconv.ParseInt(x.keys[op.Add.Key].Value, 10, 64) // a missing key counts as 0
		result.Entry = new(x.put(op.Add.Key, strconv.FormatInt(sum+*op.Add.By, 10)))
	case op.Delete != nil:
		result.Deleted = new(int64)
		for _, entry := range x.keys.under(op.Delete.Prefix) {
			if op.Delete.Key == "" || op.Delete.Key == entry.Key {
				x.emit(deletion(entry.Key, x.revision))
				*result.Deleted++
			}
		}
	case op.Get.Key == "":
		result.Keys = x.keys.under(op.Get.Prefix)
	default:
		if entry, exists := x.keys[op.Get.Key]; exists {
			result.Entry = &entry
		}
	}
	return result
}

func (x *execution) put(key, value string) api.KeyEntry {
	old := x.keys[key]
	entry := api.KeyEntry{Key: key, Value: value, CreateRevision: cmp.Or(old.CreateRevision, x.revision), ModRevision: x.revision, Version: old.Version + 1}
	x.emit(api.KeyEvent{Kind: api.EventPut, KeyEntry: entry})
	return entry
}

func (x *execution) emit(e api.KeyEvent) {
	x.keys.apply(e)
	x.events = append(x.events, e)
}

func deletion(key string, revision int64) api.KeyEvent {
	return api.KeyEvent{Kind: api.EventDeleted, KeyEntry: api.KeyEntry{Key: key, ModRevision: revision}}
}

// sorted gives plain events in the order of revisions, and of keys within each.
func sorted(events []api.KeyEvent) (out []api.KeyEvent) {
	for _, e := range events {
		out = append(out, api.KeyEvent{Kind: e.Kind, KeyEntry: plain(e.KeyEntry)})
	}
	slices.SortFunc(out, func(a, b api.KeyEvent) int {
		return cmp.Or(cmp.Compare(a.ModRevision, b.ModRevision), cmp.Compare(a.Key, b.Key))
	})
	return out
}

func sameEntry(a, b api.KeyEntry) bool { return plain(a) == plain(b) }

func sameResult(a, b api.TxnResult) bool {
	return (a.Entry == nil) == (b.Entry == nil) && (a.Entry == nil || sameEntry(*a.Entry, *b.Entry)) &&
		deleted(a) == deleted(b) && slices.EqualFunc(a.Keys, b.Keys, sameEntry)
}

func deleted(r api.TxnResult) int64 {
	if r.Deleted == nil {
		return 0
	}
	return *r.Deleted
}

// agrees reports whether a call was told what the model says. A refusal has no revision.
func (c *Call) agrees(want api.Txn) bool {
	switch c.Code {
	case api.CodeConditionFailed, api.CodeNotHeld:
		return !want.Succeeded
	case api.CodeNotFound:
		return want.Results[0].Entry == nil
	}
	got := c.Answer
	return got.Revision == want.Revision && got.Succeeded == want.Succeeded && slices.EqualFunc(got.Results, want.Results, sameResult)
}

// wrote reports whether the answer says that the call changed a key.
func (c *Call) wrote() bool {
	branch := c.Request.Else
	if c.Answer.Succeeded {
		branch = c.Request.Then
	}
	return c.Code == "" && (slices.ContainsFunc(branch, func(op api.TxnOp) bool { return op.Put != nil || op.Add != nil }) ||
		slices.ContainsFunc(c.Answer.Results, func(r api.TxnResult) bool { return deleted(r) > 0 }))
}
