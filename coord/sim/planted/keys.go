package main

const (
	keys    = "coord/internal/keys"
	keyops  = "coord/internal/keys/keyops"
	leasing = "coord/internal/leasing"
	mvcc    = "coord/internal/keys/mvcc"
)

func init() { faults = append(faults, keyFaults...) }

func byKeys(says string) catcher {
	return catcher{nodeSim, "TestKeysOutlastLostAnswersANewVoterAndARestore", says}
}

func onLateLinks(says string) catcher {
	return catcher{nodeSim, "TestReadsOfKeysAndLeasesFollowRealTimeOnLateLinks", says}
}

// keyFaults break a promise of keys.
var keyFaults = []fault{
	{"guard-not-judged", keyops, "return slices.Contains(e.held, guard)", "return true", byKeys("lost an update")},
	{"repeat-applied-twice", keyops, "space.answers.find(op.Once); found", "space.answers.find(op.Once); found && false",
		byKeys("no call and no lease's end made")},
	{"answers-left-out-of-snapshots", keyops, "frozen{space.Frozen(), space.answers.list,", "frozen{space.Frozen(), nil,",
		catcher{nodeSim, "TestSeeds", "leads to revision"}},
	{"keys-outlive-their-lease", mvcc, "keys := slices.Collect(s.Leased(id))", "keys := slices.Collect(s.Leased(id))[:0]", byKeys("in vain for the leases of keys")},
	{"lease-gone-before-its-keys", leasing, "a.Ended == 0 || k.left(a) == 0 {\n\t\tthen(nil)", "a.Ended == 0 || k.left(a) >= 0 {\n\t\tthen(nil)",
		onLateLinks("not linearizable")},
	{"lease-loses-keys-one-by-one", mvcc, "s.write(Entry{Key: key})\n\t}\n\ts.commit()\n\treturn len(keys)",
		"s.write(Entry{Key: key})\n\ts.commit()\n\t}\n\treturn len(keys)", byKeys("no call and no lease's end made")},
	{"listing-is-stale", keys, "read(s.base, req.Space, req.Stale, done, func(space *keyops.Space) {\n\t\tfound, revision, err := s.selectFrom(space.Frozen()",
		"read(s.base, req.Space, true, done, func(space *keyops.Space) {\n\t\tfound, revision, err := s.selectFrom(space.Frozen()", onLateLinks("not linearizable")},
	{"read-of-a-space-waits-for-nothing", keyops, "Read(Touch(space, false))", `Read(Touch(space+"?", false))`, onLateLinks("keys: ")},
	{"watch-skips-a-revision", keys, "f.wake(s, revision-1)", "f.wake(s, revision)", byKeys("a watch skips")},
	{"watch-repeats-a-revision", keys, "stream.after, w.told = *req.After, *req.After", "stream.after, w.told = *req.After-1, *req.After",
		byKeys("a watch skips, repeats")},
	{"watch-splits-a-revision", mvcc, "r.index == 0 && (budget.Changes <= 0 || budget.Bytes <= 0)", "r.index > 0 && len(events) > 3",
		byKeys("splits a revision")},
	{"compaction-drops-a-live-key", mvcc, "s.dropReplaced(r, r.at())", "s.dropReplaced(r, r.at()); s.live.Delete(r)", byKeys("revision")},
	{"compaction-goes-too-far", mvcc, "s.compacted, s.unswept = revision, true", "s.compacted, s.unswept = min(revision+1, s.revision), true",
		byKeys("compact")},
	{"restore-keeps-the-revision", keys, "state.Restored(at)", "_ = at", byKeys("a restore left the revision")},
	{"restore-raises-by-one", keyops, "max(min(at, latest), s.unused.Revision()+1)", "s.unused.Revision() + 1", byKeys("a restore left the revision")},
	{"restore-keeps-history", mvcc, "s.dropHistory()\n\ts.revision, s.compacted = revision, revision", "s.revision = revision",
		byKeys("history")},
	{"guard-outside-the-footprint", keyops, "f = append(f, lockops.Touch(lock, false))", "_ = lock", byKeys("footprint:")},
	{"lease-of-a-put-outside-the-footprint", keyops, "f = append(f, leaseops.Touch(key, false))", "_ = key", byKeys("footprint:")},
	{"space-written-under-a-shared-touch", keyops, "f := caesar.Footprint{Touch(op.Space, true)}", "f := caesar.Footprint{Touch(op.Space, false)}",
		byKeys("footprint:")},
	{"eviction-ignores-its-lease", keyops, ", leaseops.Touch(op.Lease.Key(), false)}", "}", byKeys("footprint:")},
	{"keys-read-beside-an-old-node", keys, "s.node.Supports(keyops.Rules)", "s.node.Supports(1)",
		catcher{nodeSim, "TestRollingUpgradeRaisesTheRulesOnceAllKnowThem", "keys served"}},
}
