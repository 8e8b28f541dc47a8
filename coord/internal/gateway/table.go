package gateway

import (
	"cmp"
	"log/slog"

	"rubicon/coord/api"
	"rubicon/coord/internal/admission"
	"rubicon/coord/internal/port"
	"rubicon/coord/internal/service"
)

// The table of calls. The name of one that a session can carry is that of its field in api.SessionRequest.
var (
	Acquire = call(Kind{Name: "acquire", may: mayAcquire}, func(c *Call) *api.AcquireRequest { return c.Acquire }, acquire)
	Release = call(Kind{Name: "release", class: admission.Release, may: mayRelease, audit: auditRelease}, func(c *Call) *api.ReleaseRequest { return c.Release }, by((*svc).Release, gotReleased))
	Check   = call(Kind{Name: "check", class: admission.Check, may: mayCheck}, func(c *Call) *api.HoldRequest { return c.Check }, by((*svc).Check, gotHold))
	Renew   = call(Kind{Name: "renew", class: admission.Renewal, may: mayRenew}, func(c *Call) *api.HoldRequest { return c.Renew }, by((*svc).Renew, gotHold))
	Update  = call(Kind{Name: "update", may: mayUpdate}, func(c *Call) *api.UpdateRequest { return c.Update }, by((*svc).Update, gotHold))
	Show    = call(Kind{Name: "show", may: mayShow, size: lockSize}, func(c *Call) *api.ShowRequest { return c.Show }, by((*svc).Show, gotLock))
	List    = call(Kind{Name: "list", may: mayList, size: pageSize}, func(c *Call) *api.ListRequest { return c.List }, list)

	GrantLease  = call(Kind{Name: "grant_lease", may: mayLease}, func(c *Call) *api.GrantLeaseRequest { return c.GrantLease }, by((*svc).GrantLease, gotLease))
	RenewLease  = call(Kind{Name: "renew_lease", class: admission.Renewal, may: mayLease}, func(c *Call) *api.LeaseRequest { return c.RenewLease }, by((*svc).RenewLease, gotLease))
	ShowLease   = call(Kind{Name: "show_lease", size: leaseSize}, func(c *Call) *api.LeaseRequest { return c.ShowLease }, by((*svc).ShowLease, gotLease))
	RevokeLease = call(Kind{Name: "revoke_lease", class: admission.Release, may: mayLease, audit: auditRevoke}, func(c *Call) *api.LeaseRequest { return c.RevokeLease }, by((*svc).RevokeLease, gotLease))
	ListLeases  = call(Kind{Name: "list_leases", size: pageSize}, func(c *Call) *api.ListLeasesRequest { return c.ListLeases }, by((*svc).ListLeases, gotLeases))

	PutKey     = call(Kind{Name: "put_key", class: admission.KeyWrite, may: mayPut}, func(c *Call) *api.PutKeyRequest { return c.PutKey }, by((*svc).PutKey, gotPut))
	DeleteKeys = call(Kind{Name: "delete_keys", class: admission.KeyWrite, may: mayDelete}, func(c *Call) *api.DeleteKeysRequest { return c.DeleteKeys }, by((*svc).DeleteKeys, gotDeleted))
	AddKey     = call(Kind{Name: "add_key", class: admission.KeyWrite, may: mayAdd}, func(c *Call) *api.AddKeyRequest { return c.AddKey }, by((*svc).AddKey, gotEntry))
	GetKeys    = call(Kind{Name: "get_keys", class: admission.KeyRead, may: mayGet, size: rangeSize}, func(c *Call) *api.GetKeysRequest { return c.GetKeys }, getKeys)
	Txn        = call(Kind{Name: "txn", class: admission.KeyWrite, may: mayTxn, size: rangeSize}, func(c *Call) *api.TxnRequest { return c.Txn }, txn)

	Cancel = define(Kind{Name: "cancel", in: func(c *Call) bool { return c.Cancel }})
	Ping   = define(Kind{Name: "ping", class: admission.Renewal, in: func(c *Call) bool { return c.Ping }, start: ping})

	Watch       = define(Kind{Name: "watch", use: port.Watch})
	WatchKeys   = define(Kind{Name: "watch_keys", class: admission.KeyRead, use: port.Watch})
	OpenSession = define(Kind{Name: "session", use: port.Session})
	Cluster     = define(Kind{Name: "cluster"})
	Members     = define(Kind{Name: "members", use: port.Wait, may: mayAdminister})
	Snapshot    = define(Kind{Name: "snapshot", use: port.Backup, may: mayAdminister})
	Other       = define(Kind{Name: "other"})
)

type svc = service.Service

// Kind is a row of the table.
type Kind struct {
	Name string // its label in metrics

	class admission.Class
	use   port.Use
	// may checks rights, on the normalised request. Whose a lease or a hold is, only the service knows.
	may   func(*Call) error
	size  func(*Call) int // estimates, on the loop, the entries in the answer to a read
	audit func(*Call) (line string, facts []slog.Attr)

	index     int
	in        func(*Call) bool // reports whether a session request is of this kind
	normalize func(*Call) error
	start     func(*Call)
}

var kinds []*Kind

func define(k Kind) *Kind {
	k.index = len(kinds)
	if k.hasPriority() {
		k.use = port.Renewal
	}
	kinds = append(kinds, &k)
	return &k
}

// hasPriority is true for what must get through an overloaded node, since it keeps a lock or frees one.
func (k *Kind) hasPriority() bool {
	return k.class == admission.Renewal || k.class == admission.Release
}

// MaxBody is the most bytes of JSON that a request of this kind may have.
func (k *Kind) MaxBody() int {
	if k.class == admission.KeyWrite {
		return api.MaxKeyBody
	}
	return api.MaxBody
}

type request[R any] interface {
	*R
	Normalize() error
}

// call defines a kind by its field in a request, and by what starts it on the loop.
func call[R any, P request[R]](k Kind, field func(*Call) P, start func(*Call, R)) *Kind {
	k.in = func(c *Call) bool { return field(c) != nil }
	k.normalize = func(c *Call) error { return field(c).Normalize() }
	k.start = func(c *Call) { start(c, *field(c)) }
	return define(k)
}

// by starts a call with a method of the service. got puts its result in the answer, less what the client may not see.
func by[R, A any](method func(*svc, service.Caller, R, func(A, *api.Error)), got func(*Call, *A)) func(*Call, R) {
	return func(c *Call, req R) { method(c.service, c.client.Caller, req, then(c, got)) }
}

func then[A any](c *Call, got func(*Call, *A)) func(A, *api.Error) {
	return func(result A, failure *api.Error) {
		if failure == nil {
			c.Result = &result
			got(c, &result)
		}
		c.finish(failure)
	}
}

func mayAdminister(c *Call) error { return c.client.Bearer.RequireAdmin() }

func ping(c *Call) { c.finish(cmp.Or(c.client.gateway.NotReady(), c.service.Ping())) }
