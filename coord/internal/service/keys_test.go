package service

import (
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/mvcc"
)

func TestKeysHaveRevisionsAndConditions(t *testing.T) {
	_, a, b, d := newKeyCluster(t, Config{})
	absent := api.Condition{Key: "k", Exists: new(false)}
	want(t, "the first revision", a.put("k", "one", absent).ok().Revision, 2)
	b.put("k", "two", absent).fails(api.CodeConditionFailed)
	b.put("k", "two", api.Condition{Key: "k", Version: new(int64(0))}).fails(api.CodeConditionFailed)
	b.put("k", "", api.Condition{Key: "k", Value: new("one")}, api.Condition{Key: "k", ModRevision: new(int64(2))}).ok()
	want(t, "the entry", d.get("k").ok(), api.KeyEntry{Key: "k", CreateRevision: 2, ModRevision: 3, Version: 2, Revision: 3})
	want(t, "the earlier value", d.getAt("k", 2).ok().Value, "one")
	d.getAt("k", 4).fails(api.CodeInvalid)
	a.add("k", api.Retry{}).fails(api.CodeInvalid)
	want(t, "another space", a.putOn("", "other", "k").ok().Revision, 2)
	want(t, "the deletion", a.del("k").ok(), api.KeysDeleted{Revision: 4, Deleted: 1})
	b.get("k").fails(api.CodeNotFound)
	want(t, "compacting", a.compact(4).Err, nil)
	d.getAt("k", 3).fails(api.CodeCompacted)
}

func TestPagesOfAnyBytesAreOneSnapshot(t *testing.T) {
	_, a, b, _ := newKeyCluster(t, Config{})
	all := []string{"\x00", "a", "a\xff", "\uFFFD", "\uFFFDx", "\xff", "\xff\xff"}
	for _, key := range all {
		a.put(key, "v").ok()
	}
	var got []string
	for req := (api.GetKeysRequest{Limit: 1}); ; {
		page := b.listKeys(req)
		got = append(got, page.Keys[0].Key)
		a.del(all[len(all)-len(got)]).ok()
		if req.After, req.Revision = page.Next, page.Revision; page.Next == "" {
			break
		}
	}
	want(t, "the keys", strings.Join(got, " "), strings.Join(all, " "))
}

func TestCallsThatChangeNothingLeaveNoSpace(t *testing.T) {
	c, a, _, _ := newKeyCluster(t, Config{})
	a.get("k").fails(api.CodeNotFound)
	want(t, "the revision", a.listKeys(api.GetKeysRequest{}).Revision, 1)
	a.watchKeys(api.WatchKeysRequest{}).Close()
	reading := api.TxnRequest{If: []api.Condition{{Key: "k", Exists: new(false)}}, Then: []api.TxnOp{{Get: &api.GetKeysRequest{Key: "k"}}}}
	want(t, "a transaction that reads", call(a, a.Txn, nobody, reading).ok()().Succeeded, true)
	for _, cmd := range c.log {
		want(t, "the rules that a read needs", cmd.ops[0].Rules, 0)
		want(t, "a read has its own lane", cmd.ops[0].OwnLane, true)
	}
	a.del("k").ok()
	c.wantNothingLeft()
	call(a, a.DeleteKeys, nobody, api.DeleteKeysRequest{Key: "k", Retry: retry("x", 1)}).ok()
	c.run(api.RequestMemory + 2*time.Minute)
	c.wantNothingLeft()
}

func TestKeysAreRefusedWhileAnOldNodeIsLeft(t *testing.T) {
	c, a, _, _ := newKeyCluster(t, Config{})
	c.oldNode = "elder"
	for _, err := range []api.Error{
		a.put("k", "v").fails(api.CodeUnavailable),
		a.get("k").fails(api.CodeUnavailable),
		call(a, a.ListKeys, nobody, api.GetKeysRequest{Stale: true}).fails(api.CodeUnavailable),
		call(a, a.WatchKeys, nobody, api.WatchKeysRequest{}).fails(api.CodeUnavailable),
		a.grantNumbered(1, ttl).fails(api.CodeUnavailable),
	} {
		want(t, "the node is named in "+err.Message, strings.Contains(err.Message, "elder"), true)
	}
	a.acquire("x").ok()
}

func TestOnlyAPresentHoldGuardsAWrite(t *testing.T) {
	c, a, b, _ := newKeyCluster(t, Config{})
	b.behind = true
	first := a.acquire("x").ok()
	early := b.put("k", "1", guard(first)) // b does not yet know the hold's lease
	b.behind = false
	early.ok()
	c.run(2 * ttl)
	second := a.acquire("x").ok()
	b.put("k", "late", api.Condition{Key: "k", Exists: new(false)}, guard(first)).fails(api.CodeNotHeld)
	b.put("k", "2", guard(second)).ok()
	want(t, "the value", a.get("k").ok().Value, "2")
}

func TestAHoldWhoseLeaseHasEndedGuardsNothing(t *testing.T) {
	_, a, b, _ := newKeyCluster(t, Config{})
	lease := a.grantLease(nobody, ttl)
	b.behind = true
	hold := a.acquire("x", onLease(lease)).ok()
	b.revoke(lease) // it lists no claim, so the hold outlasts the lease
	b.decide()
	write := a.put("k", "v", guard(hold))
	a.decide()
	a.catchUp()
	want(t, "the claim is still there", len(a.state.Locks.Lock("x").Holders()), 1)
	write.fails(api.CodeNotHeld)
}

func TestARepeatGetsTheFirstAnswerOnAnyNode(t *testing.T) {
	c, a, b, d := newKeyCluster(t, Config{})
	a.put("big", strings.Repeat("v", 1000)).ok()
	txn := api.TxnRequest{Retry: retry("t", 1), Then: []api.TxnOp{
		{Get: &api.GetKeysRequest{Prefix: "b"}}, {Get: &api.GetKeysRequest{Key: "big"}}, {Add: &api.AddKeyRequest{Key: "by"}},
		{Delete: &api.DeleteKeysRequest{Key: "big"}}, {Get: &api.GetKeysRequest{Prefix: "b"}},
	}}
	first, count := call(a, a.Txn, nobody, txn).ok()(), a.add("n", retry("n", 1)).ok()
	a.put("text", "x").ok()
	a.add("text", retry("bad", 1)).fails(api.CodeInvalid)
	a.del("text").ok()
	a.add("n", api.Retry{}).ok()
	d.installFrom(a)
	for _, n := range []*node{b, d} {
		if again := call(n, n.Txn, nobody, txn).ok()(); !reflect.DeepEqual(again, first) {
			t.Fatalf("the repeat got %+v, and the first %+v", again, first)
		}
		n.add("text", retry("bad", 2)).fails(api.CodeInvalid)
		n.add("other", retry("n", 2)).fails(api.CodeInvalid)
	}
	a.compact(a.SpaceRevision(api.DefaultSpace))
	want(t, "the count after a compaction", b.add("n", retry("n", 2)).ok(), count)
	call(b, b.Txn, nobody, txn).fails(api.CodeCompacted)
	c.run(api.RequestMemory - time.Second)
	want(t, "the count just in time", b.add("n", retry("n", 3)).ok(), count)
	c.run(2 * time.Minute)
	want(t, "the count once forgotten", b.add("n", retry("n", 4)).ok().Value, "3")
	c.wantOneState()
}

func TestARepeatWhoseAnswerWasPushedOutIsNotRunAgain(t *testing.T) {
	c, a, b, d := newKeyCluster(t, Config{})
	a.add("n", retry("early", 1)).ok()
	const copied = 256 // the longest value that a remembered answer holds itself
	a.put("v", strings.Repeat("v", copied)).ok()
	for i := range api.MaxAnswerMemory / copied / (api.MaxKeyOps - 1) {
		ops := []api.TxnOp{{Add: &api.AddKeyRequest{Key: "load"}}}
		for len(ops) < api.MaxKeyOps {
			ops = append(ops, api.TxnOp{Get: &api.GetKeysRequest{Key: "v"}})
		}
		call(a, a.Txn, nobody, api.TxnRequest{Then: ops, Retry: retry("load"+strconv.Itoa(i)+"-", 1)}).ok()
	}
	d.installFrom(a)
	for _, n := range []*node{b, d} {
		n.add("n", retry("early", 2)).fails(api.CodeUnknown)
	}
	want(t, "a repeat whose first attempt never arrived", d.add("n", retry("lost", 2)).ok().Value, "2")
	c.wantOneState()
}

func TestTheAnswerOfATransactionIsBounded(t *testing.T) {
	_, a, _, _ := newKeyCluster(t, Config{})
	revision := a.put("big", strings.Repeat("v", api.MaxKeyPage/4-len("big"))).ok().Revision
	gets := func(n int, get api.GetKeysRequest) (ops []api.TxnOp) {
		for range n {
			ops = append(ops, api.TxnOp{Get: new(get)})
		}
		return ops
	}
	big, add := api.GetKeysRequest{Key: "big"}, []api.TxnOp{{Add: &api.AddKeyRequest{Key: "n"}}}
	call(a, a.Txn, nobody, api.TxnRequest{Then: gets(5, big)}).fails(api.CodeTooLarge)
	call(a, a.Txn, nobody, api.TxnRequest{Then: slices.Concat(add, gets(5, big))}).fails(api.CodeTooLarge)
	a.get("n").fails(api.CodeNotFound)
	want(t, "the revision", a.get("big").ok().Revision, revision)

	results := call(a, a.Txn, nobody, api.TxnRequest{Then: slices.Concat(gets(2, api.GetKeysRequest{Prefix: "b"}), add, gets(3, big))}).ok()().Results
	want(t, "the keys of a listing with room", len(results[0].Keys), 1)
	want(t, "the keys of one without", len(results[1].Keys), 0)
	want(t, "it has a next page", results[1].Next != "", true)
	want(t, "that page", a.listKeys(api.GetKeysRequest{Prefix: "b", After: results[1].Next}).Keys[0].Key, "big")
}

func TestTheQuotaRefusesOnlyGrowth(t *testing.T) {
	value := strings.Repeat("v", 1000-1-mvcc.Overhead)
	_, a, b, _ := newKeyCluster(t, Config{KeyQuota: 3000})
	first := api.PutKeyRequest{Space: "other", Key: "a", Value: &value, Retry: retry("a", 1)}
	a.putKey(first).ok()
	second, third, fourth := a.put("b", value), a.put("c", value), a.put("d", value)
	second.ok()
	third.ok()
	want(t, "the cause", strings.Contains(fourth.fails(api.CodeTooLarge).Message, "--key-quota"), true)
	b.put("b", value+"v").fails(api.CodeTooLarge)
	want(t, "a repeat", b.putKey(first).ok().Revision, 2)
	for range 10 {
		b.put("b", value).ok()
	}
	b.acquire("x").ok()
	b.del("c").ok()
	b.put("d", value).ok()
	want(t, "the bytes", b.Stats().KeyBytes, 3000)
}

func TestSpacesAreLimited(t *testing.T) {
	_, a, _, _ := newCluster(t)
	var last *answer[api.KeyPut]
	for i := range api.MaxSpaces {
		last = a.putOn("", strconv.Itoa(i), "k")
	}
	last.ok()
	a.putOn("", "more", "k").fails(api.CodeTooMany)
	a.putOn("", "7", "k").ok()
	a.get("k").fails(api.CodeNotFound)
}

func TestHistoryIsCompactedByAgeWithoutTheNodeThatWrote(t *testing.T) {
	c, a, b, _ := newKeyCluster(t, Config{})
	a.put("k", "1").ok()
	a.put("k", "2").ok()
	a.frozen = true
	c.run(api.KeyHistory - time.Second)
	b.put("k", "3").ok()
	b.getAt("k", 2).ok()
	c.run(2 * time.Minute)
	b.getAt("k", 2).fails(api.CodeCompacted)
	b.getAt("k", 3).ok()
}

func TestABusySpaceIsCompactedBySizeAndAQuietOneIsNot(t *testing.T) {
	c, a, b, _ := newKeyCluster(t, Config{KeyQuota: 1 << 20})
	a.put("quiet", "1").ok()
	a.put("quiet", "2").ok()
	for range 100 {
		b.putKey(api.PutKeyRequest{Space: "busy", Key: "k", Value: new(strings.Repeat("v", 100_000))}).ok()
	}
	c.run(time.Second)
	if history := a.Stats().KeyHistoryBytes; history > 1<<20 || history < 1<<19 {
		t.Errorf("history has %d bytes", history)
	}
	a.getAt("quiet", 2).ok()
	c.wantOneState()
}

func TestARestoreRaisesEverySpaceOnce(t *testing.T) {
	old, a, _, _ := newKeyCluster(t, Config{})
	beforeKeys := snapshotOf(a.Service)
	hold := a.acquire("x", lasting(time.Hour)).ok()
	a.put("k", "1").ok()
	a.put("k", "2").ok()
	for name, backup := range map[string][]byte{"before keys": beforeKeys, "with keys": snapshotOf(a.Service)} {
		c, a, b, d := newKeyCluster(t, Config{Grace: ttl})
		c.id = RestoredCluster("new", old.nodes[0].Wall())
		floor := old.nodes[0].Wall().UnixMicro()
		for _, n := range c.nodes {
			n.load(backup, 0)
		}
		want(t, name+": a space that the backup lacks", a.listKeys(api.GetKeysRequest{Space: "lost"}).Revision, floor)
		b.getAt("k", 3).fails(api.CodeCompacted)
		if name == "with keys" {
			want(t, "the watch", heard(b.watchKeys(api.WatchKeysRequest{After: new(int64(3)), SkipState: true})), "state@"+strconv.FormatInt(floor, 10)+" reset")
			b.put("k", "3", guard(hold)).fails(api.CodeUnavailable)
			c.run(2 * ttl)
			b.put("k", "3", guard(hold)).ok()
		} else {
			c.run(2 * ttl)
			want(t, "the snapshot is that of the first rules", string(snapshotOf(a.Service)), string(beforeKeys))
			b.put("k", "3").ok()
		}
		d.installFrom(b)
		want(t, name+": the next revision", d.put("k", "4").ok().Revision, floor+2)
		want(t, name+": a new space", d.putOn("", "lost", "k").ok().Revision, floor+1)
		c.wantOneState()
	}
}

func TestARestoreRaisesRevisionsEvenByAClockThatIsBehind(t *testing.T) {
	c, a, _, _ := newKeyCluster(t, Config{})
	for _, at := range []time.Time{a.Wall(), time.Unix(1, 0), time.Unix(1<<40, 0)} {
		before := a.put("k", "v").ok().Revision
		c.id = RestoredCluster("new", at)
		for _, n := range c.nodes {
			n.installFrom(n)
		}
		reply := a.compact(before)
		want(t, "history is gone", reply.Err, mvcc.ErrCompacted)
		want(t, "it has risen, and has room", reply.Revision > before && reply.Revision < mvcc.MaxRevision-1<<40, true)
	}
}

func TestAReadOfASpaceStaysAsItWas(t *testing.T) {
	_, a, _, _ := newKeyCluster(t, Config{})
	a.put("k", "1").ok()
	later := call(a, a.ListKeys, nobody, api.GetKeysRequest{}).ok()
	a.compact(a.put("k", "2").ok().Revision)
	want(t, "the value", later().Keys[0].Value, "1")
}
