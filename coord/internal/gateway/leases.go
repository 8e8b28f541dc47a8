package gateway

import (
	"log/slog"
	"slices"

	"rubicon/coord/api"
	"rubicon/coord/internal/access"
)

func mayLease(c *Call) error {
	if c.RenewLease != nil && c.RenewLease.Stale || c.RevokeLease != nil && c.RevokeLease.Stale {
		return api.Errorf(api.CodeInvalid, "stale is only for reading a lease: leave it out")
	}
	return c.client.Bearer.RequireSomeWrite()
}

func leaseSize(c *Call) int {
	if c.ShowLease == nil { // it comes from Ask
		return 0
	}
	return c.service.LeaseSize(c.ShowLease.Lease)
}

func gotLease(c *Call, lease *api.Lease) {
	lease.Locks = slices.DeleteFunc(lease.Locks, func(name string) bool { return !c.client.Bearer.May(access.Read, name) })
	lease.Keys = slices.DeleteFunc(lease.Keys, func(k api.LeaseKey) bool { return !c.client.Bearer.MayKey(access.Read, k.Space, k.Key) })
	for _, k := range lease.Keys {
		c.Bytes += len(k.Key)
	}
	c.Answer.Lease = lease
	if c.ShowLease != nil {
		c.Entries = len(lease.Locks) + len(lease.Keys)
	}
}

func gotLeases(c *Call, page *api.LeasePage) { c.Answer.Leases, c.Entries = page, len(page.Leases) }

func auditRevoke(c *Call) (string, []slog.Attr) {
	return "lease revoked", []slog.Attr{slog.String("lease", c.RevokeLease.Lease)}
}

// hideLease blanks a lease of another tenant.
func (cl *Client) hideLease(lease *string, tenant string) {
	if tenant != cl.Caller.Tenant && !cl.Caller.Admin {
		*lease = ""
	}
}
