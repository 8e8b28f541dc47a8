package httpapi

import (
	"cmp"
	"strings"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/httpapi/internal/access"
	"rubicon/coord/internal/admission"
	"rubicon/coord/internal/service"
)

// kind is what a request asks for.
type kind int

const (
	kindOther kind = iota
	kindAcquire
	kindRelease
	kindCheck
	kindRenew
	kindUpdate
	kindShow
	kindList
	kindGrantLease
	kindRenewLease
	kindShowLease
	kindRevokeLease
	kindListLeases
	kindCancel
	kindPing
	kindWatch
	kindSession
	kindCluster
	kindMembers
	kindSnapshot
	kindCount
)

// kindNames are labels of metrics and, from acquire to ping, the fields of a session request.
var kindNames = [kindCount]string{
	"other", "acquire", "release", "check", "renew", "update", "show", "list",
	"grant_lease", "renew_lease", "show_lease", "revoke_lease", "list_leases", "cancel", "ping",
	"watch", "session", "cluster", "members", "snapshot",
}

// isCall is true for the operations on locks and leases.
func (k kind) isCall() bool { return k >= kindAcquire && k <= kindListLeases }

// isUrgent is true for what must get through an overloaded node, since it keeps a lock or frees one.
func (k kind) isUrgent() bool {
	return k == kindRenew || k == kindRenewLease || k == kindRelease || k == kindRevokeLease || k == kindPing
}

// client is the sender of calls: a session, or one HTTP request.
type client struct {
	server  *Server
	bearer  *access.Bearer
	address string
	caller  service.Caller

	// These run on the loop and must not block. onQueued may be nil.
	onAnswer func(*call)
	onQueued func(*call, api.Queued)
	isBehind func() bool // with reading its answers; may be nil

	reads []*call // the loop's: large reads that wait their turn
	gone  bool    // the loop's: its connection has closed
}

// call is one request on its way to the loop and back. HTTP requests take the form of session requests, so that
// both pass the same checks.
type call struct {
	api.SessionRequest
	answer api.SessionMessage

	client   *client
	kind     kind
	received time.Time
	prefixes []string // of a listing: the parts that the client may read

	// Only the loop sets these.
	service     *service.Service
	ticket      admission.Ticket
	acquisition *service.Acquisition
	queued      bool
	share       int // of a large read: what it has taken of the node's allowance
}

// identify sets the kind, by the one call that the request has.
func (c *call) identify() error {
	present := [...]bool{
		kindAcquire: c.Acquire != nil, kindRelease: c.Release != nil, kindCheck: c.Check != nil, kindRenew: c.Renew != nil,
		kindUpdate: c.Update != nil, kindShow: c.Show != nil, kindList: c.List != nil,
		kindGrantLease: c.GrantLease != nil, kindRenewLease: c.RenewLease != nil, kindShowLease: c.ShowLease != nil,
		kindRevokeLease: c.RevokeLease != nil, kindListLeases: c.ListLeases != nil, kindCancel: c.Cancel, kindPing: c.Ping,
	}
	c.kind = kindOther
	for k, is := range present {
		if is && c.kind != kindOther {
			return api.Errorf(api.CodeInvalid, "%s and %s are two calls: send each on its own line, with its own id",
				kindNames[c.kind], kindNames[k])
		} else if is {
			c.kind = kind(k)
		}
	}
	if c.kind == kindOther {
		return api.Errorf(api.CodeInvalid, "the request has no call: add one of %s", strings.Join(kindNames[kindAcquire:kindPing+1], ", "))
	}
	return nil
}

// prepare does all that can be done off the loop. Rights are checked last, on the normalised names.
func (c *call) prepare() error {
	if err := c.identify(); err != nil {
		return err
	}
	if err := c.normalize(); err != nil {
		return err
	}
	return c.authorize()
}

func (c *call) normalize() error {
	switch c.kind {
	case kindAcquire:
		return c.Acquire.Normalize()
	case kindRelease:
		return c.Release.Normalize()
	case kindCheck:
		return c.Check.Normalize()
	case kindRenew:
		return c.Renew.Normalize()
	case kindUpdate:
		return c.Update.Normalize()
	case kindShow:
		return c.Show.Normalize()
	case kindList:
		return c.List.Normalize()
	case kindGrantLease:
		return c.GrantLease.Normalize()
	case kindRenewLease:
		return normalizeLeaseWrite(c.RenewLease)
	case kindShowLease:
		return c.ShowLease.Normalize()
	case kindRevokeLease:
		return normalizeLeaseWrite(c.RevokeLease)
	case kindListLeases:
		return c.ListLeases.Normalize()
	}
	return nil
}

func normalizeLeaseWrite(r *api.LeaseRequest) error {
	if r.Stale {
		return api.Errorf(api.CodeInvalid, "stale is only for reading a lease: leave it out")
	}
	return r.Normalize()
}

func (c *call) run(svc *service.Service) {
	caller := c.client.caller
	switch c.kind {
	case kindAcquire:
		c.acquisition = svc.Acquire(caller, *c.Acquire, c.gotQueued, c.gotGrant)
	case kindRelease:
		svc.Release(caller, *c.Release, c.gotReleased)
	case kindCheck:
		svc.Check(caller, *c.Check, c.gotHold)
	case kindRenew:
		svc.Renew(caller, *c.Renew, c.gotHold)
	case kindUpdate:
		svc.Update(caller, *c.Update, c.gotHold)
	case kindShow:
		svc.Show(caller, *c.Show, c.gotLock)
	case kindList:
		listParts(svc, caller, *c.List, c.prefixes, c.gotLocks)
	case kindGrantLease:
		svc.GrantLease(caller, *c.GrantLease, c.gotLease)
	case kindRenewLease:
		svc.RenewLease(caller, *c.RenewLease, c.gotLease)
	case kindShowLease:
		svc.ShowLease(caller, *c.ShowLease, c.gotLease)
	case kindRevokeLease:
		svc.RevokeLease(caller, *c.RevokeLease, c.gotLease)
	case kindListLeases:
		svc.ListLeases(caller, *c.ListLeases, c.gotLeases)
	case kindPing:
		c.finish(api.SessionMessage{}, cmp.Or(c.client.server.notReady(), svc.Ping()))
	}
}

func (c *call) gotQueued(queued api.Queued) {
	c.queued = true
	c.client.server.intake.Rest(&c.ticket)
	if c.client.onQueued != nil {
		hideLeases(c.client.bearer, queued.Holders)
		c.client.onQueued(c, queued)
	}
}

func (c *call) gotGrant(grant api.Grant, failure *api.Error) {
	c.finish(api.SessionMessage{Grant: &grant}, failure)
}

func (c *call) gotReleased(released api.Released, failure *api.Error) {
	c.finish(api.SessionMessage{Released: &released.Released}, failure)
}

func (c *call) gotHold(hold api.Hold, failure *api.Error) {
	c.finish(api.SessionMessage{Hold: &hold}, failure)
}

func (c *call) gotLock(lock api.Lock, failure *api.Error) {
	c.finish(api.SessionMessage{Lock: &lock}, failure)
}

func (c *call) gotLocks(page api.LockPage, failure *api.Error) {
	c.finish(api.SessionMessage{Locks: &page}, failure)
}

func (c *call) gotLease(lease api.Lease, failure *api.Error) {
	c.finish(api.SessionMessage{Lease: &lease}, failure)
}

func (c *call) gotLeases(page api.LeasePage, failure *api.Error) {
	c.finish(api.SessionMessage{Leases: &page}, failure)
}

func (c *call) finish(result api.SessionMessage, failure *api.Error) {
	c.leave(failure == nil)
	c.answer = result
	c.answer.Type, c.answer.ID = api.SessionResult, c.ID
	if failure != nil {
		c.answer = errorMessage(c.ID, failure)
	}
	censorAnswer(c.client.bearer, &c.answer)
	c.client.server.metrics.time(c)
	c.client.server.audit.note(c)
	if c.share > 0 {
		c.client.server.reads.end(c)
	}
	c.client.onAnswer(c)
}

func errorMessage(id uint64, failure *api.Error) api.SessionMessage {
	return api.SessionMessage{Type: api.SessionError, ID: id, Error: failure}
}
