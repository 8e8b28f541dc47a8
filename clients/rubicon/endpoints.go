package rubicon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"rubicon/coord/api"
)

const (
	defaultPort = "7400"
	// hedgeDelay is the head start that an endpoint has on the next one.
	hedgeDelay = 200 * time.Millisecond
	// tryTimeout bounds one try at one endpoint.
	tryTimeout = 3 * time.Second
	// disfavour is how long an endpoint that failed is tried after the others.
	disfavour = 10 * time.Second
)

var (
	errSilent  = errors.New("no answer")
	errStalled = errors.New("it is alive, but slow to complete calls")
)

// endpoint is one node's address and its latest failure.
type endpoint struct {
	base     url.URL
	failure  atomic.Pointer[failure]
	served   atomic.Bool // it has won a race
	upgraded atomic.Bool // a websocket has reached it
}

type failure struct {
	err error
	at  time.Time
}

func (e *endpoint) failed(err error) { e.failure.Store(&failure{err: err, at: time.Now()}) }

func (e *endpoint) url(path string, query url.Values) url.URL {
	u := e.base
	u.Path += path
	u.RawQuery = query.Encode()
	return u
}

type endpoints []*endpoint

func parseEndpoints(config Config) (endpoints, error) {
	addresses := config.Endpoints
	if len(addresses) == 0 {
		addresses = []string{"127.0.0.1"}
	}
	parsed := make(endpoints, len(addresses))
	for i, address := range addresses {
		// Such parts are where people put secrets, so the error does not repeat the address.
		if strings.ContainsAny(address, "@?#") {
			return nil, api.Errorf(api.CodeInvalid, "endpoint %d has a user, a query or a fragment: give only host:port or a plain URL, and the secret apart", i+1)
		}
		base, ok := parseEndpoint(strings.TrimSpace(address), config)
		if !ok {
			return nil, api.Errorf(api.CodeInvalid, "endpoint %q is not one host:port or one http or https URL", address)
		}
		parsed[i] = &endpoint{base: base}
	}
	return parsed, nil
}

func parseEndpoint(address string, config Config) (url.URL, bool) {
	bare := !strings.Contains(address, "://")
	if bare {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" || strings.Contains(address, ",") {
		return url.URL{}, false
	}
	// A colon with nothing after it is a script's unset variable, not a wish for the default port.
	if port, err := strconv.ParseUint(u.Port(), 10, 16); strings.HasSuffix(u.Host, ":") || u.Port() != "" && (err != nil || port == 0) {
		return url.URL{}, false
	}
	if bare && u.Port() == "" {
		u.Host = net.JoinHostPort(u.Hostname(), defaultPort)
	}
	switch {
	case u.Scheme == "https", u.Scheme == "wss", bare && config.impliesTLS(u.Hostname()):
		u.Scheme = "https"
	case u.Scheme == "http", u.Scheme == "ws":
		u.Scheme = "http"
	default:
		return url.URL{}, false
	}
	return url.URL{Scheme: u.Scheme, Host: u.Host, Path: strings.TrimRight(u.Path, "/")}, true
}

// impliesTLS decides for an endpoint without a scheme. A secret leaves this machine in the clear only on request.
func (c Config) impliesTLS(host string) bool {
	ip, _ := netip.ParseAddr(host) // a name gives the zero address
	loopback := ip.IsLoopback() || strings.EqualFold(host, "localhost")
	return c.TLS != nil || strings.TrimSpace(c.Secret) != "" && !loopback
}

// ranked returns the endpoints in the order given, except that those that failed lately come last, latest last.
func (all endpoints) ranked() endpoints {
	now := time.Now()
	penalty := make(map[*endpoint]time.Duration, len(all))
	for _, e := range all {
		if f := e.failure.Load(); f != nil {
			penalty[e] = max(disfavour-now.Sub(f.at), 0)
		}
	}
	return slices.SortedStableFunc(slices.Values(all), func(a, b *endpoint) int {
		return cmp.Compare(penalty[a], penalty[b])
	})
}

// outage makes the error for a request that no node served, with what went wrong at each.
func (all endpoints) outage(uncertain bool) error {
	causes := make([]string, len(all))
	for i, e := range all {
		cause := errSilent
		if f := e.failure.Load(); f != nil {
			cause = f.err
		}
		causes[i] = fmt.Sprintf("%s: %v", e.base.Host, cause)
	}
	detail := strings.Join(causes, "; ")
	if uncertain {
		return api.Errorf(api.CodeUnknown, "no node confirmed the request, which may have taken effect (%s)", detail)
	}
	return api.Errorf(api.CodeUnavailable, "no node could serve the request (%s)", detail)
}

// misconfigured reports whether waiting is in vain: no endpoint has ever served, each has failed, and one of them by
// a fault in the setup.
func (all endpoints) misconfigured(failures map[*endpoint]error) bool {
	setup := false
	for _, e := range all {
		err := failures[e]
		if err == nil || codeOf(err) != "" || e.served.Load() {
			return false
		}
		setup = setup || isSetup(err)
	}
	return setup
}

// race returns the result of the first endpoint where try succeeds. Each one starts when the one before has failed or
// had its head start, and then keeps trying, so that a paused node holds nothing up. The race is lost when a node
// refuses the request itself, when all are at their limits or misconfigured, or when ctx ends. Late successes go to discard.
func race[T any](ctx context.Context, order endpoints, try func(context.Context, *endpoint) (T, error), discard func(T)) (T, error) {
	ctx, cancel := context.WithCancel(ctx)
	r := racers[T]{try: try, outcomes: make(chan outcome[T])}
	defer func() {
		cancel()
		r.drain(discard)
	}()
	var none T
	full, failures := map[*endpoint]bool{}, map[*endpoint]error{}
	hedge := time.NewTimer(0)
	defer hedge.Stop()
	for {
		select {
		case <-ctx.Done():
			return none, ctx.Err()
		case <-hedge.C:
			if r.started < len(order) {
				go r.run(ctx, order[r.started])
				r.started++
				hedge.Reset(hedgeDelay)
			}
		case o := <-r.outcomes:
			if o.last {
				r.ended++
			}
			if o.err == nil {
				order.passOver(o.endpoint)
				return o.result, nil
			}
			if codeOf(o.err) == api.CodeTooMany {
				full[o.endpoint] = true
			}
			if isRefusal(o.err) || len(full) == len(order) {
				return none, o.err
			}
			failures[o.endpoint] = o.err
			if order.misconfigured(failures) {
				return none, order.outage(false)
			}
			if o.endpoint == order[r.started-1] {
				hedge.Reset(0)
			}
		}
	}
}

// passOver notes that winner answered and that those ahead of it did not.
func (all endpoints) passOver(winner *endpoint) {
	winner.failure.Store(nil)
	winner.served.Store(true)
	for _, e := range all[:slices.Index(all, winner)] {
		if f := e.failure.Load(); f == nil || time.Since(f.at) > tryTimeout {
			e.failed(errSilent)
		}
	}
}

type outcome[T any] struct {
	endpoint *endpoint
	result   T
	err      error
	last     bool // its racer has ended
}

type racers[T any] struct {
	try            func(context.Context, *endpoint) (T, error)
	outcomes       chan outcome[T]
	started, ended int
}

func (r *racers[T]) run(ctx context.Context, e *endpoint) {
	for failures := 0; sleep(ctx, backoff(failures)); failures++ {
		tryCtx, cancel := context.WithTimeout(ctx, tryTimeout)
		result, err := r.try(tryCtx, e)
		if err != nil && tryCtx.Err() != nil || errors.Is(err, os.ErrDeadlineExceeded) {
			err = errSilent
		}
		cancel()
		if err != nil && !isOver(ctx) && !isRefusal(err) {
			e.failed(err)
		}
		r.outcomes <- outcome[T]{endpoint: e, result: result, err: err, last: err == nil}
		if err == nil {
			return
		}
	}
	r.outcomes <- outcome[T]{endpoint: e, err: ctx.Err(), last: true}
}

// isOver also looks at the clock, since a socket may report the deadline of ctx a moment before ctx does.
func isOver(ctx context.Context) bool {
	deadline, bounded := ctx.Deadline()
	return ctx.Err() != nil || bounded && !time.Now().Before(deadline)
}

func (r *racers[T]) drain(discard func(T)) {
	for r.ended < r.started {
		o := <-r.outcomes
		if o.last {
			r.ended++
		}
		if o.err == nil {
			discard(o.result)
		}
	}
}
