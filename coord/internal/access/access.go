// Package access reads the tokens file and says what the bearer of a secret may do.
package access

import (
	"context"
	"slices"
	"strings"

	"rubicon/coord/api"
)

// Right is what a bearer may do with a name. Each right includes those before it.
type Right int

// The rights.
const (
	Read Right = iota
	Write
	Admin
)

var rightNames = []string{Read: "read", Write: "write", Admin: "admin"}

func (r Right) String() string { return rightNames[r] }

type grant struct {
	right  Right
	prefix string
}

func (g grant) writes() bool { return g.right >= Write }

// Bearer is whoever presents one secret. It never changes: other rights make another Bearer.
type Bearer struct {
	Tenant string

	grants    []grant    // sorted by prefix
	keyGrants []keyGrant // likewise
	valid     context.Context
	revoke    context.CancelFunc
}

// Anyone is the caller of a node that has no tokens file, who may do everything.
func Anyone() *Bearer {
	return &Bearer{grants: []grant{{Admin, ""}}, valid: context.Background()}
}

// Valid ends when the bearer's line is removed from the file or changed.
func (b *Bearer) Valid() context.Context { return b.valid }

// May reports whether the bearer has the right on a name, and so on all names that start with it.
func (b *Bearer) May(right Right, name string) bool {
	for _, g := range b.grants {
		if g.right >= right && strings.HasPrefix(name, g.prefix) {
			return true
		}
	}
	return false
}

// IsAdmin reports whether the bearer is an admin of all names, which makes it one of the cluster and of all leases.
func (b *Bearer) IsAdmin() bool { return b.May(Admin, "") }

// Require returns forbidden unless the bearer has the right on every one of the names.
func (b *Bearer) Require(right Right, names ...string) error {
	for _, name := range names {
		if !b.May(right, name) {
			return b.forbidden(right.String(), api.Quote(name))
		}
	}
	return nil
}

// RequireAdmin returns forbidden unless IsAdmin.
func (b *Bearer) RequireAdmin() error {
	if !b.IsAdmin() {
		return b.forbidden("admin", "all names")
	}
	return nil
}

// RequireSomeWrite returns forbidden to a bearer that may only read, and so has no use for a lease.
func (b *Bearer) RequireSomeWrite() error {
	if !slices.ContainsFunc(b.grants, grant.writes) && !slices.ContainsFunc(b.keyGrants, keyGrant.writes) {
		return b.forbidden("write", "any name or key")
	}
	return nil
}

// Readable splits the part of a prefix that the bearer may read into prefixes that are sorted and do not overlap.
// If there is none it returns forbidden.
func (b *Bearer) Readable(prefix string) ([]string, error) {
	if b.May(Read, prefix) {
		return []string{prefix}, nil
	}
	var parts []string
	for _, g := range b.grants {
		covered := len(parts) > 0 && strings.HasPrefix(g.prefix, parts[len(parts)-1])
		if !covered && strings.HasPrefix(g.prefix, prefix) {
			parts = append(parts, g.prefix)
		}
	}
	if parts == nil {
		return nil, b.forbidden("read", "any name that starts with "+api.Quote(prefix))
	}
	return parts, nil
}

func (b *Bearer) forbidden(right, what string) error {
	return api.Errorf(api.CodeForbidden, "this secret of tenant %s has no %s right on %s: use another, "+
		"or have the right added to the tokens file", b.Tenant, right, what)
}
