package rubicon

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"rubicon/coord/api"
)

const (
	// firstSurvey is how long a new client waits for the other endpoints to name their cluster, once one has.
	firstSurvey = 250 * time.Millisecond
	// changeSurvey is how long its cluster has to show that it still exists, before a client follows a restore.
	changeSurvey = 1500 * time.Millisecond
)

// identity keeps a client with one cluster.
type identity struct {
	firstSurvey time.Duration

	mu      sync.Mutex
	cluster string // empty until a node has named it
	// rivals has, for an endpoint, the other cluster that it was in while this one still answered.
	rivals map[*endpoint]string
}

// vetted makes try succeed only at a node of the client's cluster. The question travels beside try, and not before it.
func vetted[T any](c *Client, try func(context.Context, *endpoint) (T, error), discard func(T)) func(context.Context, *endpoint) (T, error) {
	return func(ctx context.Context, e *endpoint) (result T, err error) {
		c.mu.Lock()
		known := c.session != nil && c.session.endpoint == e
		c.mu.Unlock()
		if known {
			return try(ctx, e)
		}
		asking, cancel := context.WithCancel(ctx)
		defer cancel()
		verdict := make(chan error, 1)
		go func() { verdict <- c.vet(asking, e) }()
		if result, err = try(ctx, e); err != nil && !isRefusal(err) {
			cancel()
			<-verdict //nolint:errcheck // it only reports the cancellation
			return result, err
		}
		objection := <-verdict
		if objection == nil {
			return result, err
		}
		if err == nil {
			discard(result)
		}
		var none T
		return none, objection
	}
}

func (c *Client) openSession(ctx context.Context, e *endpoint) (*session, error) {
	return vetted(c, c.transport.openSession, (*session).hangUp)(ctx, e)
}

// clusterAt returns the id of a node's cluster. It is empty if the node has none yet, or the route is closed to us.
func (c *Client) clusterAt(ctx context.Context, e *endpoint) (string, error) {
	view, err := exchange[Cluster](ctx, c.transport, c.transport.once, http.MethodGet, e.url("/v1/cluster", nil), nil)
	if stranger, ok := errors.AsType[*strangerError](err); ok && stranger.status < http.StatusInternalServerError || isRefusal(err) {
		return "", nil
	}
	return view.Cluster, err
}

// vet returns why the client must not use a node. A restore gives a cluster a new id, so the client follows a change
// when nothing answers to the old one.
func (c *Client) vet(ctx context.Context, e *endpoint) error {
	id := &c.identity
	theirs, err := c.clusterAt(ctx, e)
	id.mu.Lock()
	ours := id.cluster
	id.mu.Unlock()
	if err != nil || theirs == "" || theirs == ours {
		return err
	}
	limit := changeSurvey
	if ours == "" {
		limit = id.firstSurvey
	}
	answers := c.survey(ctx, e, limit)
	if err := ctx.Err(); err != nil {
		return err
	}
	id.mu.Lock()
	defer id.mu.Unlock()
	unanimous := true
	for i, other := range c.endpoints {
		switch {
		case other == e, answers[i] == theirs:
		case answers[i] == "":
			unanimous = false
		case id.cluster == "":
			return api.Errorf(api.CodeInvalid, "the endpoints answer as two clusters, which would both grant the same lock: %s is in %s and %s is in %s; "+
				"correct the endpoints, or stop the node that was wiped or left over", e.base.Host, api.Quote(theirs), other.base.Host, api.Quote(answers[i]))
		case answers[i] == id.cluster:
			id.rivals[e] = theirs
			unanimous = false
		}
	}
	if id.cluster != theirs && (id.cluster != ours || id.isRival(theirs) && !unanimous) {
		return fmt.Errorf("the endpoints answer as two clusters: this one is in %s, and the client stays with %s", api.Quote(theirs), api.Quote(id.cluster))
	}
	id.cluster = theirs
	return nil
}

func (id *identity) isRival(cluster string) bool {
	for _, rival := range id.rivals {
		if rival == cluster {
			return true
		}
	}
	return false
}

// survey returns the cluster of each endpoint but one, as far as they name it in time.
func (c *Client) survey(ctx context.Context, except *endpoint, limit time.Duration) []string {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	answers := make([]string, len(c.endpoints))
	var asking sync.WaitGroup
	for i, e := range c.endpoints {
		if e != except {
			asking.Go(func() { answers[i], _ = c.clusterAt(ctx, e) }) // a node that is down has no say
		}
	}
	asking.Wait()
	return answers
}
