package rubicon

import "rubicon/coord/api"

type (
	// Txn is conditions, and the operations to run if they all hold and if they do not. It reads its own writes, and
	// may write a key only once.
	Txn = api.TxnRequest
	// Condition is something that must be true for a write to happen.
	Condition = api.Condition
	// Op is one operation of a [Txn].
	Op = api.TxnOp
)

// Held is true while the token is that of a present hold on the lock.
func Held(lock string, token uint64) Condition { return Condition{Lock: lock, Token: token} }

// Conditions are true while the cluster has all locks of the hold.
func (h *Hold) Conditions() []Condition {
	var conditions []Condition
	for name, token := range h.all() {
		conditions = append(conditions, Held(name, token))
	}
	return conditions
}

// Exists is true if there is such a key.
func Exists(key string) Condition { return Condition{Key: key, Exists: new(true)} }

// Absent is true if there is no such key.
func Absent(key string) Condition { return Condition{Key: key, Exists: new(false)} }

// ValueIs is true if the key exists and has that value.
func ValueIs(key, value string) Condition { return Condition{Key: key, Value: &value} }

// VersionIs is true if the key has that version. A missing key has 0.
func VersionIs(key string, version int64) Condition { return Condition{Key: key, Version: &version} }

// ModRevisionIs is true if the key was last written at that revision. A missing key has 0.
func ModRevisionIs(key string, revision int64) Condition {
	return Condition{Key: key, ModRevision: &revision}
}

// OpPut sets a key.
func OpPut(key, value string) Op { return Op{Put: &api.PutKeyRequest{Key: key, Value: &value}} }

// OpPutOnLease sets a key that goes when the lease with that id ends.
func OpPutOnLease(key, value, lease string) Op {
	return Op{Put: &api.PutKeyRequest{Key: key, Value: &value, Lease: lease}}
}

// OpDelete removes a key. Its result has Deleted.
func OpDelete(key string) Op { return Op{Delete: &api.DeleteKeysRequest{Key: key}} }

// OpDeletePrefix removes the keys that start with prefix, which may not be empty. Its result has Deleted.
func OpDeletePrefix(prefix string) Op { return Op{Delete: &api.DeleteKeysRequest{Prefix: prefix}} }

// OpAdd adds to a counter. Its result has Entry.
func OpAdd(key string, by int64) Op { return Op{Add: &api.AddKeyRequest{Key: key, By: &by}} }

// OpGet reads a key. Its result has Entry, unless the key is missing.
func OpGet(key string) Op { return Op{Get: &api.GetKeysRequest{Key: key}} }

// OpList reads the first limit keys that start with prefix, which may not be empty. Its result has Keys and Next.
func OpList(prefix string, limit int) Op {
	return Op{Get: &api.GetKeysRequest{Prefix: prefix, Limit: limit}}
}
