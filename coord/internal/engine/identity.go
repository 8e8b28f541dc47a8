package engine

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"sync"

	"rubicon/membership"
	"rubicon/persist"
)

// claimIdentity returns who the data directory says that this node is, and makes a new node of an empty one.
func claimIdentity(store *persist.Store, config *Config) (persist.Identity, error) {
	identity := store.Identity()
	if identity.Name != "" && config.Name != "" && identity.Name != config.Name && identity.Cluster != "" {
		return identity, fmt.Errorf("%s holds the data of node %q, not %q: check --data and --name",
			config.DataDir, identity.Name, config.Name)
	}
	stored := identity
	identity.Node = cmp.Or(identity.Node, string(membership.NewNodeID()))
	identity.Name = cmp.Or(config.Name, identity.Name, membership.DefaultName(membership.NodeID(identity.Node)))
	if identity.Node == stored.Node && identity.Name == stored.Name {
		return identity, nil
	}
	return identity, store.SetIdentity(identity)
}

// identityKeeper saves changes of the identity off the loop.
type identityKeeper struct {
	store   *persist.Store
	changed chan struct{}

	saving sync.Mutex

	mu     sync.Mutex
	wanted persist.Identity
}

// update lets change replace fields of the identity. It must not alter the map of addresses in place.
func (k *identityKeeper) update(change func(*persist.Identity)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	old := k.wanted
	change(&k.wanted)
	if old.Cluster != k.wanted.Cluster || old.Grace != k.wanted.Grace || old.Memory != k.wanted.Memory ||
		!maps.Equal(old.Addresses, k.wanted.Addresses) {
		signal(k.changed)
	}
}

func (k *identityKeeper) run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-k.changed:
		}
		if err := k.save(); err != nil {
			return err
		}
	}
}

func (k *identityKeeper) remember(memory []byte) {
	k.update(func(identity *persist.Identity) { identity.Memory = string(memory) })
}

func (k *identityKeeper) save() error {
	k.saving.Lock()
	defer k.saving.Unlock()
	k.mu.Lock()
	identity := k.wanted
	k.mu.Unlock()
	return k.store.SetIdentity(identity)
}
