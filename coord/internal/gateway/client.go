package gateway

import (
	"context"
	"errors"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/access"
	"rubicon/coord/internal/port"
	"rubicon/coord/internal/service"
)

var errRevoked = api.Errorf(api.CodeUnauthenticated, "this secret was removed from the tokens file, or its rights changed: "+
	"connect again, with a valid one")

// interrupted is the answer to a call that the loop has been given and has not answered.
func interrupted(why string) error {
	return api.Errorf(api.CodeUnknown, "%s before the outcome was known: send the call again with the same request id, to any node", why)
}

// Client is the sender of one request, stream or session.
type Client struct {
	Bearer *access.Bearer
	Caller service.Caller

	gateway *Gateway
	conn    *port.Conn
	vacate  func()
	session *Session // or nil
	reads   []*Call  // the loop's: large reads that wait their turn
}

// NewClient takes a bearer from Tokens. Close must follow, once the answer has been sent.
func (g *Gateway) NewClient(bearer *access.Bearer, conn *port.Conn) *Client {
	return &Client{Bearer: bearer, Caller: service.Caller{Tenant: bearer.Tenant, Admin: bearer.IsAdmin()}, gateway: g, conn: conn}
}

// Permit checks the rights for a kind of call that has no session request.
func (cl *Client) Permit(k *Kind) error {
	if k.may == nil || k.in != nil {
		return nil
	}
	return k.may(&Call{client: cl})
}

// Occupy keeps the connection from being shed until Close, or says that the node is full. Only the first success
// counts, and after it the client may make calls from many goroutines. Do and Ask call it.
func (cl *Client) Occupy(k *Kind) error { return cl.occupy(k.use) }

func (cl *Client) occupy(use port.Use) (err error) {
	if cl.vacate == nil {
		cl.vacate, err = cl.conn.Occupy(use)
	}
	return err
}

// Close lets go of the connection.
func (cl *Client) Close() {
	if cl.vacate != nil {
		cl.vacate()
	}
}

// Lifetime bounds what could go on for ever. It also ends, with an *api.Error as its cause, when the node shuts down
// or the secret is withdrawn.
func (cl *Client) Lifetime(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	forgetServer := context.AfterFunc(cl.gateway.closing, func() { cancel(port.ErrShuttingDown) })
	forgetBearer := context.AfterFunc(cl.Bearer.Valid(), func() { cancel(errRevoked) })
	return ctx, func() {
		forgetServer()
		forgetBearer()
		cancel(nil)
	}
}

// Do makes a call and waits for it. Without an error, c has its Answer and Result. A call that has not started when
// ctx ends is dropped. One that has is waited for, since the client may still read, unless it is an acquire.
func (cl *Client) Do(ctx context.Context, c *Call) error {
	if err := c.Prepare(cl, time.Now()); err != nil {
		return err
	}
	return c.wait(ctx)
}

// Ask is Do for what no session request can say. The call is admitted and timed as one of kind k, but rights and the
// audit line are the caller's business. start runs on the loop.
func Ask[T any](ctx context.Context, cl *Client, k *Kind, start func(*service.Service, func(T, *api.Error))) (T, error) {
	return AskSized(ctx, cl, k, 0, start)
}

// AskSized is Ask for a write of keys. bytes is its keys and values, and OpBytes for each condition and operation.
func AskSized[T any](ctx context.Context, cl *Client, k *Kind, bytes int, start func(*service.Service, func(T, *api.Error))) (result T, err error) {
	c := &Call{Kind: k, weight: bytes, client: cl, received: time.Now()}
	c.work = func(c *Call) { start(c.service, then(c, func(*Call, *T) {})) }
	if err := c.wait(ctx); err != nil {
		return result, err
	}
	return *c.Result.(*T), nil
}

func (c *Call) wait(ctx context.Context) error {
	g, use := c.client.gateway, c.Kind.use
	if c.Acquire != nil && c.Acquire.Wait != 0 {
		use = port.Wait
	}
	if err := c.client.occupy(use); err != nil {
		return err
	}
	c.done = make(chan struct{})
	if !g.Node.Do(c.enter) {
		return g.whyNoLoop()
	}
	if c.Acquire != nil {
		return c.awaitGrant(ctx)
	}
	for left := ctx.Done(); ; left = nil {
		select {
		case <-c.done:
			return c.failure()
		case <-left:
			g.Node.Do(func(*service.Service) { c.abandoned = true })
		case <-g.closed.Done():
			if use == port.Watch {
				return port.ErrShuttingDown
			}
			return interrupted("this node shut down")
		}
	}
}

func (c *Call) failure() error {
	if c.Answer.Error != nil {
		return c.Answer.Error
	}
	return nil
}

// awaitGrant either passes on the answer of an acquire or hangs up on it, never both: to give back a grant that the
// client has heard of would make two holders.
func (c *Call) awaitGrant(ctx context.Context) error {
	ctx, stop := c.client.Lifetime(ctx)
	defer stop()
	select {
	case <-c.done:
	case <-ctx.Done():
	}
	if ctx.Err() == nil {
		return c.failure()
	}
	c.HangUp()
	switch cause := context.Cause(ctx); {
	case errors.Is(cause, errRevoked):
		return cause
	case errors.Is(cause, port.ErrShuttingDown):
		return interrupted("this node shut down")
	}
	return interrupted("the connection was closed")
}

// HangUp says that the client will never hear the answer, so that a grant is given back.
func (c *Call) HangUp() { c.client.gateway.Node.Do(c.hangUp) }
