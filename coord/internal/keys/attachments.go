package keys

import (
	"maps"
	"slices"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
)

// onLease counts the keys of each lease, by space.
type onLease map[leases.ID]map[string]int

func indexLeases(state *keyops.State, ledger *leasing.Ledger) onLease {
	index := onLease{}
	for space := range state.Spaces() {
		for id := range space.Leases() {
			for range space.Leased(id) {
				index.add(id, space.Name, 1)
			}
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(index), func(a, b leases.ID) int { return slices.Compare(a[:], b[:]) }) {
		ledger.Attached(id)
	}
	return index
}

func (index onLease) add(id leases.ID, space string, keys int) {
	counts := index[id]
	if counts == nil {
		counts = make(map[string]int)
		index[id] = counts
	}
	counts[space] += keys
	if counts[space] == 0 {
		delete(counts, space)
	}
	if len(counts) == 0 {
		delete(index, id)
	}
}

func (index onLease) spaces(id leases.ID) []string { return slices.Sorted(maps.Keys(index[id])) }

// attachments is the leasing.Resource of keys.
type attachments struct{ *base }

// Left counts no more than Describe lists.
func (s attachments) Left(a *leasing.Account) (keys int) {
	for _, count := range s.onLease[a.ID] {
		if keys += count; keys >= api.MaxKeysShown {
			return api.MaxKeysShown
		}
	}
	return keys
}

func (s attachments) Evict(a *leasing.Account) (machine.Op, int) {
	return &keyops.Evict{Space: s.onLease.spaces(a.ID)[0], Lease: a.ID}, 1
}

func (s attachments) Describe(a *leasing.Account, answer *api.Lease) {
	for _, space := range s.onLease.spaces(a.ID) {
		for key := range s.state.Space(space).Leased(a.ID) {
			if len(answer.Keys) == api.MaxKeysShown {
				return
			}
			answer.Keys = append(answer.Keys, api.LeaseKey{Space: space, Key: key})
		}
	}
}
