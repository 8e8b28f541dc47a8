package procs

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"rubicon/coord/api"
)

const (
	awaitLimit = 2 * time.Minute
	pollEvery  = 10 * time.Millisecond
	pollLimit  = 5 * time.Second
	maxAnswer  = 16 << 20
)

// direct uses no proxy from the environment, and leaves no connection open.
var direct = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// Get returns the body of a 200 answer to a GET of path.
func (n *Node) Get(ctx context.Context, path string) ([]byte, error) {
	return n.request(ctx, http.MethodGet, path, nil)
}

// Ready asks /readyz once.
func (n *Node) Ready(ctx context.Context) error {
	_, err := n.Get(ctx, "/readyz")
	return err
}

// Status returns the node's view of the cluster.
func (n *Node) Status(ctx context.Context) (api.Cluster, error) {
	var status api.Cluster
	body, err := n.Get(ctx, "/v1/cluster")
	if err == nil {
		err = json.Unmarshal(body, &status)
	}
	return status, err
}

// ChangeMembers asks this node, once, to change the voters. A refusal is an *api.Error.
func (n *Node) ChangeMembers(ctx context.Context, change api.MemberChange) error {
	body, err := json.Marshal(change)
	if err == nil {
		_, err = n.request(ctx, http.MethodPost, "/v1/cluster/members", body)
	}
	return err
}

// WaitStatus waits until the node's view of the cluster satisfies holds. What names the condition in an error.
func (n *Node) WaitStatus(ctx context.Context, what string, holds func(api.Cluster) bool) error {
	return n.await(ctx, what, func(ctx context.Context) error {
		status, err := n.Status(ctx)
		if err == nil && !holds(status) {
			err = fmt.Errorf("its view is %+v", status)
		}
		return err
	})
}

func (n *Node) await(ctx context.Context, what string, check func(context.Context) error) error {
	if n.Process == nil {
		return fmt.Errorf("node %s has not been started", n.Name)
	}
	ctx, cancel := context.WithTimeout(ctx, awaitLimit)
	defer cancel()
	var last error
	for {
		once, cancelOnce := context.WithTimeout(ctx, pollLimit)
		err := check(once)
		cancelOnce()
		if err == nil {
			return nil
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		select {
		case <-time.After(pollEvery):
		case <-n.Done():
			return n.explain(fmt.Errorf("node %s ended (%s) before it was %s", n.Name, n.cmd.ProcessState, what))
		case <-ctx.Done():
			return n.explain(fmt.Errorf("node %s is not %s (%w): %w", n.Name, what, ctx.Err(), last))
		}
	}
}

func (n *Node) request(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, n.URL()+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := direct.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	if err != nil || response.StatusCode == http.StatusOK {
		return answer, err
	}
	var failure api.ErrorBody
	if json.Unmarshal(answer, &failure) == nil && failure.Error != nil {
		return nil, failure.Error
	}
	return nil, fmt.Errorf("%s %s: %s: %s", method, path, response.Status, bytes.TrimSpace(answer))
}
