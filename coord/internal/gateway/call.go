package gateway

import (
	"strings"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/admission"
	"rubicon/coord/internal/service"
)

// Call is one request on its way to the loop and back. On any transport it has the form of a session request.
type Call struct {
	api.SessionRequest
	Kind *Kind

	Answer  api.SessionMessage
	Result  any // the same answer alone, for a transport to encode, if it is no error
	Entries int // in the answer to a read
	Bytes   int // of the keys and values in the answer

	client   *Client
	received time.Time
	prefixes []string      // of a listing: the parts that the client may read
	size     int           // of a call on keys: the most entries in its ranges
	weight   int           // of a write of keys: its bytes, for admission
	work     func(*Call)   // starts it, in place of the kind's own way
	done     chan struct{} // outside a session

	// Only the loop sets these.
	service     *service.Service
	ticket      admission.Ticket
	acquisition *service.Acquisition
	queued      bool
	abandoned   bool // its caller has left
	share       int  // of a large read: what it has taken of the node's allowance
}

// identify sets the kind, by the one call that the request has.
func (c *Call) identify() error {
	c.Kind = Other
	for _, k := range kinds {
		if k.in == nil || !k.in(c) {
			continue
		}
		if c.Kind != Other {
			return api.Errorf(api.CodeInvalid, "%s and %s are two calls: send each on its own line, with its own id", c.Kind.Name, k.Name)
		}
		c.Kind = k
	}
	if c.Kind != Other {
		return nil
	}
	var names []string
	for _, k := range kinds {
		if k.in != nil {
			names = append(names, k.Name)
		}
	}
	return api.Errorf(api.CodeInvalid, "the request has no call: add one of %s", strings.Join(names, ", "))
}

// Prepare does all that can be done off the loop. Do and Session.Prepare call it.
func (c *Call) Prepare(from *Client, now time.Time) error {
	c.client, c.received = from, now
	err := c.identify()
	if err == nil && c.Kind.normalize != nil {
		err = c.Kind.normalize(c)
	}
	if err == nil && c.Kind.may != nil {
		err = c.Kind.may(c)
	}
	c.work = c.Kind.start
	return err
}

// finish hands the answer back, on the loop.
func (c *Call) finish(failure *api.Error) {
	g := c.client.gateway
	c.leave(failure == nil)
	c.Answer.Type, c.Answer.ID = api.SessionResult, c.ID
	if failure != nil {
		c.client.hideLeases(failure.Holders)
		c.Answer = ErrorMessage(c.ID, failure)
	}
	g.metrics.time(c)
	g.audit.note(c)
	if c.share > 0 {
		g.reads.end(c)
	}
	if c.done != nil {
		close(c.done)
	} else {
		c.client.session.answered(c)
	}
}

// Withhold puts an error in place of an answer that there is no room for. A transaction has run all the same.
func (c *Call) Withhold(why *api.Error) *api.Error {
	if c.Txn != nil {
		why = api.Errorf(api.CodeUnknown, "the transaction ran, but there was no room for its answer: send it again with the same request id")
	}
	c.Answer = ErrorMessage(c.ID, why)
	return why
}

// ErrorMessage is a failure as a session tells it.
func ErrorMessage(id uint64, failure *api.Error) api.SessionMessage {
	return api.SessionMessage{Type: api.SessionError, ID: id, Error: failure}
}
