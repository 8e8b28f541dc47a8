package access

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/mvcc"
)

// keysWord starts a right on keys. The first release refuses such a word, so no file that it read gains a meaning.
const keysWord = "keys-"

// keyGrant is a right on the keys with a prefix, in one space or, if that is empty, in all.
type keyGrant struct {
	grant
	space string
}

func (g keyGrant) gives(right Right, space, key string) bool {
	return g.right >= right && (g.space == "" || g.space == space) && strings.HasPrefix(key, g.prefix)
}

// parseKeyGrant reads RIGHT, RIGHT:SPACE or RIGHT:SPACE:PREFIX. The prefix is bytes, as keys are: it is not normalised.
func parseKeyGrant(field string) (g keyGrant, err error) {
	word, where, hasSpace := strings.Cut(field, ":")
	space, prefix, hasPrefix := strings.Cut(where, ":")
	g.right = Right(slices.Index(rightNames[:Admin], strings.ToLower(word)))
	if g.right < 0 {
		return g, errors.New("is not a right on keys: write keys-read or keys-write, alone or as in keys-write:default:billing/")
	}
	if hasSpace && space != "*" {
		g.space, err = api.NormalizeSpace(space)
		if err != nil || space == "" {
			return g, errors.New("needs a space, or * for all, after its first colon and before any prefix, as in keys-write:default:billing/")
		}
	}
	g.prefix, err = parsePrefix(prefix, hasPrefix)
	return g, err
}

// MayKey reports whether the bearer has the right on a key. An admin of all names has every right on all keys.
func (b *Bearer) MayKey(right Right, space, key string) bool {
	return b.IsAdmin() || slices.ContainsFunc(b.keyGrants, func(g keyGrant) bool { return g.gives(right, space, key) })
}

// RequireSpace returns forbidden unless the bearer has a right on some key of the space. The first use of keys raises the
// cluster's rules for good, so even a call that names no key needs one.
func (b *Bearer) RequireSpace(space string) error {
	if b.IsAdmin() || slices.ContainsFunc(b.keyGrants, func(g keyGrant) bool { return g.gives(Read, space, g.prefix) }) {
		return nil
	}
	return b.forbidden(keysWord+Read.String(), "any key in space "+api.Quote(space))
}

// RequireKeys returns forbidden unless the bearer's prefixes together give the right on every key that the span can hold.
func (b *Bearer) RequireKeys(right Right, space string, span mvcc.Span) error {
	if b.IsAdmin() {
		return nil
	}
	uncovered := span.Key
	for _, g := range b.keyGrants { // sorted by prefix, so one pass finds those that adjoin
		if !g.gives(right, space, uncovered) {
			continue
		}
		uncovered = mvcc.Prefix(g.prefix).End
		if uncovered == mvcc.NoEnd || span.End != mvcc.NoEnd && uncovered >= span.End {
			return nil
		}
	}
	return b.forbidden(keysWord+right.String(), fmt.Sprintf("%s in space %s", describe(span), api.Quote(space)))
}

func describe(span mvcc.Span) string {
	switch {
	case span.End == "":
		return "key " + api.Quote(span.Key)
	case span == mvcc.Prefix(""):
		return "all keys"
	case span == mvcc.Prefix(span.Key):
		return "all keys that start with " + api.Quote(span.Key)
	}
	return "the whole range of keys from " + api.Quote(span.Key)
}

// RequireTxn checks every condition and operation of a transaction, in both branches and at any depth.
func (b *Bearer) RequireTxn(space string, txn *mvcc.Txn) (err error) {
	for _, c := range txn.If {
		if c.Target == mvcc.External { // it is opaque here
			err = cmp.Or(err, b.RequireAdmin())
		}
		err = cmp.Or(err, b.RequireKeys(Read, space, c.Span))
	}
	for _, op := range slices.Concat(txn.Then, txn.Else) {
		switch op.Kind {
		case mvcc.Nested:
			err = cmp.Or(err, b.RequireTxn(space, op.Txn))
		case mvcc.Get:
			err = cmp.Or(err, b.RequireKeys(Read, space, op.Span))
		default:
			err = cmp.Or(err, b.RequireKeys(Write, space, op.Span))
		}
	}
	return err
}
