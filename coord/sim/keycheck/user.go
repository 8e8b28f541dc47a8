package keycheck

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"rubicon/coord/api"
)

// Below a history's prefix are a few keys that all fight over, one to add to, and one for guarded writes.
const (
	// Contended begins the keys that all fight over.
	Contended  = "k/"
	sumKey     = "sum"
	counterKey = "counter"
)

var contended = []string{Contended + "a", Contended + "b", Contended + "c/1", Contended + "c/2", Contended + "c/3"}

// User is one client. Each of its methods is one turn of a workload.
type User struct {
	History *History
	Name    string
	Random  *rand.Rand
	// Door makes a call, and fills in its code and its answer.
	Door func(*Call)
	// Lacks are the kinds of calls that the door does not have.
	Lacks []Kind
	Sleep func(time.Duration)

	serial int
	known  map[string]api.KeyEntry // as last read, so that conditions often hold
	leases []string                // not yet reported gone
}

func (u *User) do(c *Call) *Call {
	c.Client, c.Start = u.Name, u.History.Now()
	u.Door(c)
	c.End = u.History.Now()
	u.History.record(c)
	if u.known == nil {
		u.known = map[string]api.KeyEntry{}
	}
	for _, result := range c.Answer.Results {
		for _, entry := range result.Keys {
			u.known[entry.Key] = entry
		}
	}
	if c.reportsGone() {
		u.leases = slices.DeleteFunc(u.leases, func(id string) bool { return id == c.Lease })
	}
	return c
}

func single(kind Kind, op api.TxnOp, conditions ...api.Condition) *Call {
	return &Call{Kind: kind, Request: api.TxnRequest{If: conditions, Then: []api.TxnOp{op}}}
}

func (u *User) oneIn(n int) bool { return u.Random.IntN(n) == 0 }

func (u *User) upTo(most time.Duration) time.Duration {
	return time.Duration(u.Random.Int64N(int64(most)))
}

// someKeys are all the contended keys, in a random order.
func (u *User) someKeys() (keys []string) {
	for _, i := range u.Random.Perm(len(contended)) {
		keys = append(keys, u.History.Prefix+contended[i])
	}
	return keys
}

func (u *User) unique() string {
	u.serial++
	return fmt.Sprintf("%s.%d", u.Name, u.serial)
}

func (u *User) put(key, lease string) api.TxnOp {
	return api.TxnOp{Put: &api.PutKeyRequest{Key: key, Value: new(u.unique()), Lease: lease}}
}

func (u *User) list() api.TxnOp {
	return api.TxnOp{Get: &api.GetKeysRequest{Prefix: u.History.Prefix}}
}

func (u *User) add() api.TxnOp {
	return api.TxnOp{Add: &api.AddKeyRequest{Key: u.History.Prefix + sumKey, By: new(1 + u.Random.Int64N(9))}}
}

func (u *User) conditions() (all []api.Condition) {
	for _, key := range u.someKeys()[:max(0, u.Random.IntN(4)-1)] {
		known := u.known[key]
		all = append(all, []api.Condition{
			{Key: key, Exists: new(u.oneIn(2))}, {Key: key, Value: &known.Value},
			{Key: key, Version: &known.Version}, {Key: key, ModRevision: &known.ModRevision},
		}[u.Random.IntN(4)])
	}
	return all
}

// branch writes no key twice.
func (u *User) branch() (ops []api.TxnOp) {
	for _, key := range u.someKeys()[:1+u.Random.IntN(3)] {
		if u.oneIn(4) {
			ops = append(ops, api.TxnOp{Delete: &api.DeleteKeysRequest{Key: key}})
		} else {
			ops = append(ops, u.put(key, ""))
		}
		if u.oneIn(4) {
			ops = append(ops, api.TxnOp{Get: &api.GetKeysRequest{Key: key}})
		}
	}
	if u.oneIn(3) && !slices.Contains(u.Lacks, Add) {
		ops = append(ops, u.add())
	}
	if u.oneIn(4) {
		ops = slices.Insert(ops, u.Random.IntN(len(ops)+1), u.list())
	}
	return ops
}

// Work makes one call on keys, or a few with a lease.
func (u *User) Work() {
	kinds := []Kind{Put, Put, Put, Delete, Add, Add, Get, Get, List, List, Txn, Txn, Txn, ListPast, ListStale, Compact, Grant}
	kinds = slices.DeleteFunc(kinds, func(k Kind) bool { return slices.Contains(u.Lacks, k) })
	key := u.someKeys()[0]
	// Nothing that the witness has yet to see is compacted.
	first, last := u.History.Witnessed()
	recent := max(first, last-u.Random.Int64N(30))
	switch kind := kinds[u.Random.IntN(len(kinds))]; kind {
	case Put:
		u.do(single(kind, u.put(key, ""), u.conditions()...))
	case Delete:
		target := &api.DeleteKeysRequest{Key: key}
		if u.oneIn(3) {
			target = &api.DeleteKeysRequest{Prefix: u.History.Prefix + Contended + "c/"}
		}
		u.do(single(kind, api.TxnOp{Delete: target}, u.conditions()...))
	case Add:
		u.do(single(kind, u.add(), u.conditions()...))
	case Get:
		u.do(single(kind, api.TxnOp{Get: &api.GetKeysRequest{Key: key}}))
	case List:
		u.List()
	case ListPast:
		u.do(single(kind, api.TxnOp{Get: &api.GetKeysRequest{Prefix: u.History.Prefix, Revision: recent}}))
	case ListStale:
		u.do(single(kind, api.TxnOp{Get: &api.GetKeysRequest{Prefix: u.History.Prefix, Stale: true}}))
	case Txn:
		txn := api.TxnRequest{If: u.conditions(), Then: u.branch()}
		if txn.If != nil && u.oneIn(2) {
			txn.Else = u.branch()
		}
		u.do(&Call{Kind: kind, Request: txn})
	case Compact:
		u.do(&Call{Kind: kind, Revision: recent})
	default:
		u.Lease()
	}
}

// List reads all keys.
func (u *User) List() { u.do(single(List, u.list())) }

// Lease hangs keys on a short lease, which it then revokes or leaves to expire. Half of them are keys that nobody
// overwrites, so that they are still there at its end.
func (u *User) Lease() {
	granted := u.do(&Call{Kind: Grant, TTL: api.MinTTL})
	if granted.Code != "" {
		return
	}
	lease := granted.Lease
	u.leases = append(u.leases, lease)
	on := func(kind Kind, ops ...api.TxnOp) {
		u.do(&Call{Kind: kind, Lease: lease, TTL: granted.TTL, Request: api.TxnRequest{Then: ops}})
	}
	own := u.History.Prefix + "lease/" + u.Name
	on(Txn, u.put(u.someKeys()[0], lease), u.put(own+"/1", lease))
	if u.oneIn(3) {
		on(Renew)
	}
	if u.oneIn(8) {
		u.Sleep(granted.TTL*9/10 + u.upTo(granted.TTL/5)) // so that the next put races the expiry
	}
	on(Put, u.put(own+"/2", lease))
	if u.oneIn(2) {
		on(Revoke)
	}
	u.do(&Call{Kind: Show, Lease: append(u.leases, lease)[0]})
	u.List()
}

func count(value string) int64 {
	number, _, _ := strings.Cut(value, " ")
	n, _ := strconv.ParseInt(number, 10, 64) // a missing key counts as 0
	return n
}

// Count raises a counter by a read and a write, with nothing but a lock's guard to keep updates from being lost.
// If freeze is set, it stops between the two until its lease is over.
func (u *User) Count(freeze bool) {
	hold := u.do(&Call{Kind: Lock, Name: "guard/" + u.History.Prefix, TTL: api.MinTTL})
	if hold.Code != "" {
		return
	}
	key := u.History.Prefix + counterKey
	if read := u.do(single(Get, api.TxnOp{Get: &api.GetKeysRequest{Key: key}})); read.Code == "" || read.Code == api.CodeNotFound {
		next := int64(1)
		if read.Code == "" {
			next += count(read.Answer.Results[0].Entry.Value)
		}
		if freeze {
			u.Sleep(hold.TTL + u.upTo(hold.TTL))
		}
		write := api.TxnOp{Put: &api.PutKeyRequest{Key: key, Value: new(fmt.Sprint(next, " ", u.unique()))}}
		u.do(single([]Kind{Put, Txn}[u.Random.IntN(2)], write, api.Condition{Lock: hold.Name, Token: hold.Token}))
	}
	u.do(&Call{Kind: Unlock, Name: hold.Name, Token: hold.Token})
}

// Settle asks after the user's leases, and reports whether all have ended.
func (u *User) Settle() bool {
	for _, lease := range slices.Clone(u.leases) {
		u.do(&Call{Kind: Show, Lease: lease})
	}
	return len(u.leases) == 0
}

// Conclude writes a key that every watch of the contended ones sees. It returns the revision, or 0 if it failed.
func (u *User) Conclude() int64 {
	return u.do(&Call{Kind: Txn, Request: api.TxnRequest{Then: []api.TxnOp{u.put(u.someKeys()[0], ""), u.list()}}}).Answer.Revision
}

// Guarded reports whether the call is a guarded write with a definite answer, and if so, whether its guard held.
func (c *Call) Guarded() (guarded, held bool) {
	return len(c.Request.If) > 0 && c.Request.If[0].Lock != "" && (c.Code == "" || c.Code == api.CodeNotHeld), c.Answer.Succeeded
}
