package access

import (
	"context"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/subtle"
	"slices"
	"sync/atomic"
)

// Keyring is the present set of bearers. The zero value knows nobody.
type Keyring struct {
	entries atomic.Pointer[[]entry]
}

// entry keeps a digest, so that comparing takes the same time whatever the length of the secret.
type entry struct {
	digest [sha256.Size]byte
	bearer *Bearer
}

// Find returns the bearer of a secret, or nil. It may be called from any goroutine.
func (k *Keyring) Find(secret string) *Bearer { return k.find(sha256.Sum256([]byte(secret))) }

// certificateDigest uses another hash than secrets do, so that no secret can pass for a certificate's name.
func certificateDigest(commonName string) [sha256.Size]byte {
	return sha512.Sum512_256([]byte(commonName))
}

func (k *Keyring) find(digest [sha256.Size]byte) *Bearer {
	var found *Bearer
	for _, e := range k.present() {
		if subtle.ConstantTimeCompare(e.digest[:], digest[:]) == 1 {
			found = e.bearer
		}
	}
	return found
}

// Len is the number of secrets.
func (k *Keyring) Len() int { return len(k.present()) }

// Load replaces the set by that of a tokens file, and ends the validity of the bearers that are gone or changed.
// After an error the set is as it was. Calls must not overlap.
func (k *Keyring) Load(file []byte) error {
	entries, err := parse(file)
	if err != nil {
		return err
	}
	outdated := make(map[[sha256.Size]byte]*Bearer)
	for _, e := range k.present() {
		outdated[e.digest] = e.bearer
	}
	for i, e := range entries {
		if old := outdated[e.digest]; old != nil && old.Tenant == e.bearer.Tenant &&
			slices.Equal(old.grants, e.bearer.grants) && slices.Equal(old.keyGrants, e.bearer.keyGrants) {
			entries[i].bearer = old
			delete(outdated, e.digest)
		} else {
			e.bearer.valid, e.bearer.revoke = context.WithCancel(context.Background())
		}
	}
	k.entries.Store(&entries)
	for _, bearer := range outdated {
		bearer.revoke()
	}
	return nil
}

func (k *Keyring) present() []entry {
	if entries := k.entries.Load(); entries != nil {
		return *entries
	}
	return nil
}
