package rubicon

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"rubicon/coord/api"
)

const (
	// memberChangeLimit bounds a change of members, which may have to wait for a node to catch up.
	memberChangeLimit = 10 * time.Minute
	// backupSilence is how long a backup may go without a byte.
	backupSilence = time.Minute
)

// Status returns the view of the first node that answers. It works without a majority: see [Cluster]'s Ready.
func (c *Client) Status(ctx context.Context) (Cluster, error) {
	return fetch[Cluster](ctx, c, "/v1/cluster", nil)
}

// AddMember gives a vote to a node that has joined.
func (c *Client) AddMember(ctx context.Context, name string) (Cluster, error) {
	return c.changeMembers(ctx, api.MemberChange{Add: name})
}

// RemoveMember takes a node out of the cluster for good.
func (c *Client) RemoveMember(ctx context.Context, name string) (Cluster, error) {
	return c.changeMembers(ctx, api.MemberChange{Remove: name})
}

// ReplaceMember passes the vote of one node to another that has joined, in one step.
func (c *Client) ReplaceMember(ctx context.Context, oldName, newName string) (Cluster, error) {
	if oldName == "" || newName == "" {
		return Cluster{}, api.Errorf(api.CodeInvalid, "give the names of both the old node and the new one")
	}
	return c.changeMembers(ctx, api.MemberChange{Remove: oldName, Add: newName})
}

// changeMembers sends the change once: it has no request id by which a node could recognise a repeat.
func (c *Client) changeMembers(ctx context.Context, change api.MemberChange) (Cluster, error) {
	body, err := json.Marshal(change)
	if err != nil {
		return Cluster{}, api.Errorf(api.CodeInvalid, "a node's name must be valid UTF-8: %v", err)
	}
	node, err := c.readyNode(ctx)
	if err != nil {
		return Cluster{}, err
	}
	bound, release := c.bind(ctx)
	defer release()
	bound, cancel := context.WithTimeout(bound, memberChangeLimit)
	defer cancel()
	cluster, err := exchange[Cluster](bound, c.transport, c.transport.http, http.MethodPost, node.url("/v1/cluster/members", nil), body)
	if err == nil || codeOf(err) != "" {
		return cluster, err
	}
	if err := c.interruption(ctx); err != nil {
		return Cluster{}, inDoubt(err)
	}
	return Cluster{}, api.Errorf(api.CodeUnknown, "%s did not confirm the change (%v); look at the cluster's status before trying again", node.base.Host, err)
}

// Backup writes a backup of the cluster to w, and returns its size. After an error, what was written is of no use.
func (c *Client) Backup(ctx context.Context, w io.Writer) (int64, error) {
	node, err := c.readyNode(ctx)
	if err != nil {
		return 0, err
	}
	bound, cancel := c.bind(ctx)
	defer cancel()
	download := download{watchdog: time.AfterFunc(backupSilence, cancel)}
	defer download.watchdog.Stop()
	var size int64
	if download.body, download.err = c.transport.request(bound, c.transport.http, http.MethodGet, node.url("/v1/snapshot", nil), nil); download.err == nil {
		defer download.body.Close()
		size, err = io.Copy(w, &download)
	}
	switch {
	case download.err == nil:
		return size, err
	case codeOf(download.err) != "":
		return size, download.err
	case bound.Err() != nil:
		download.err = errSilent
	}
	broken := api.Errorf(api.CodeUnavailable, "the backup from %s broke off (%v); try again", node.base.Host, download.err)
	return size, cmp.Or(c.interruption(ctx), error(broken))
}

// download tells a node's failure from that of the writer, and times only the node.
type download struct {
	body     io.ReadCloser
	watchdog *time.Timer
	err      error
}

func (d *download) Read(p []byte) (int, error) {
	d.watchdog.Reset(backupSilence)
	n, err := d.body.Read(p)
	d.watchdog.Stop()
	if err != io.EOF {
		d.err = err
	}
	return n, err
}

func (c *Client) readyNode(ctx context.Context) (*endpoint, error) {
	return reach(ctx, c, c.outageDeadline(), func(ctx context.Context, e *endpoint) (*endpoint, error) {
		cluster, err := exchange[Cluster](ctx, c.transport, c.transport.http, http.MethodGet, e.url("/v1/cluster", nil), nil)
		if err == nil && !cluster.Ready {
			err = api.Errorf(api.CodeUnavailable, "%s", cluster.Problem)
		}
		return e, err
	}, func(*endpoint) {})
}

// fetch reads over plain HTTP from any node. The session would not do, since it is only ever with a node that is ready.
func fetch[T any](ctx context.Context, c *Client, path string, query url.Values) (T, error) {
	return reach(ctx, c, c.outageDeadline(), func(ctx context.Context, e *endpoint) (T, error) {
		return exchange[T](ctx, c.transport, c.transport.http, http.MethodGet, e.url(path, query), nil)
	}, func(T) {})
}

func (c *Client) outageDeadline() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Now().Add(c.failover.pace.limit())
}

// reach races the endpoints for a caller, until the deadline if there is one.
func reach[T any](ctx context.Context, c *Client, deadline time.Time, try func(context.Context, *endpoint) (T, error), discard func(T)) (T, error) {
	bound, release := c.bind(ctx)
	defer release()
	if !deadline.IsZero() {
		var cancel context.CancelFunc
		bound, cancel = context.WithDeadline(bound, deadline)
		defer cancel()
	}
	result, err := race(bound, c.sessionFirst(), vetted(c, try, discard), discard)
	if err != nil && codeOf(err) == "" {
		err = cmp.Or(c.interruption(ctx), c.endpoints.outage(false))
	}
	return result, err
}

// sessionFirst ranks the endpoints, and prefers the session's, whose health the client keeps track of.
func (c *Client) sessionFirst() endpoints {
	order := c.endpoints.ranked()
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.session; s != nil && c.failover.search == nil {
		i := slices.Index(order, s.endpoint)
		order = slices.Insert(slices.Delete(order, i, i+1), 0, s.endpoint)
	}
	return order
}
