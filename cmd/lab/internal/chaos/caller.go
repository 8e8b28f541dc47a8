package chaos

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"time"

	"rubicon/coord/api"
)

const (
	// patience is how long an attempt may take beyond its wait. It is shorter than most faults, so copies arrive late.
	patience   = 700 * time.Millisecond
	retryPause = 50 * time.Millisecond
	// One first attempt in hangUpOdds is abandoned within hangUpWithin, as if its answer had been lost.
	hangUpOdds   = 12
	hangUpWithin = 4 * time.Millisecond
)

// answer is the fields of all answers that a history needs.
type answer struct {
	Token    uint64            `json:"token"`
	Tokens   map[string]uint64 `json:"tokens"`
	Lease    string            `json:"lease"`
	Released bool              `json:"released"`
	Locks    json.RawMessage   `json:"locks"` // locks in a listing, names in a lease
	Error    *api.Error        `json:"error"`
	api.Lock
	body []byte
}

// request is how a call goes over HTTP.
type request struct {
	method, path string
	body         any        // nil, or a pointer to a request of package api
	retry        *api.Retry // in the body, if its attempts are to be counted
	once         bool
	// refusals are the codes that answer the call. Any other fails the run, unless it means "try again".
	refusals []api.Code
}

// caller makes calls over plain HTTP, so that it knows of every attempt, and records them.
type caller struct {
	id      int
	history *history
	http    *http.Client
	targets func() []target
	fail    func(error)
}

// do sends a call to one node after another until it has a definite answer. Its effect then lies between Start and
// End, provided that late copies do no harm: which is one of the promises under test.
func (k *caller) do(ctx context.Context, random *rand.Rand, c *call, r request) bool {
	c.Client = k.id
	for attempt := 1; ; attempt++ {
		targets := k.targets()
		node := targets[random.IntN(len(targets))]
		limit := c.Wait + patience + time.Duration(attempt-1)*patience/4
		if attempt == 1 && random.IntN(hangUpOdds) == 0 {
			limit = between(random, 0, hangUpWithin)
		}
		if r.retry != nil {
			r.retry.Attempt = attempt
		}
		if c.Nodes, c.Sent = append(c.Nodes, node.name), k.history.now(); !c.Repeated {
			c.Start = c.Sent
		}
		got, err := k.attempt(ctx, node, r, limit)
		c.End, c.Code = k.history.now(), codeOf(got, err)
		if c.Code == api.CodeTooMany && k.history.Strain.MayShed {
			c.Code = api.CodeUnavailable // both say that nothing was done
		}
		again := c.Code == api.CodeUnknown || c.Code == api.CodeUnavailable
		if !again && !c.ok() && !slices.Contains(r.refusals, c.Code) {
			k.fail(fmt.Errorf("node %s answered %v: %w", node.name, c, got.Error))
			return false
		}
		if !again || r.once {
			if err := c.take(got); err != nil {
				k.fail(fmt.Errorf("node %s answered %v: %w", node.name, c, err))
				return false
			}
			k.history.record(c)
			return c.ok()
		}
		c.Repeated = c.Repeated || c.Code == api.CodeUnknown
		if !sleep(ctx, between(random, 0, min(time.Duration(attempt-1), 4)*retryPause)) {
			k.fail(fmt.Errorf("%v has no answer after %d attempts: %w", c, attempt, context.Cause(ctx)))
			return false
		}
	}
}

func (k *caller) attempt(ctx context.Context, node target, r request, limit time.Duration) (got answer, err error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	var body []byte
	if r.body != nil {
		if body, err = json.Marshal(r.body); err != nil {
			return got, err
		}
	}
	request, err := http.NewRequestWithContext(ctx, r.method, "http://"+node.address+r.path, bytes.NewReader(body))
	if err != nil {
		return got, err
	}
	response, err := k.http.Do(request)
	if err != nil {
		return got, err
	}
	defer func() { _ = response.Body.Close() }()
	if body, err = io.ReadAll(response.Body); err != nil {
		return got, err
	}
	if json.Unmarshal(body, &got) != nil || (got.Error == nil) != (response.StatusCode == http.StatusOK) {
		got.Error = api.Errorf(api.CodeInternal, "unreadable answer, %s: %q", response.Status, body)
	}
	got.body = body
	return got, nil
}

func codeOf(got answer, err error) api.Code {
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" {
		return api.CodeUnavailable
	}
	switch {
	case err != nil:
		return api.CodeUnknown
	case got.Error != nil:
		return got.Error.Code
	}
	return ""
}

func (c *call) take(got answer) error {
	if !c.ok() {
		return nil
	}
	c.Released = got.Released
	switch c.Kind {
	case kindAcquire:
		c.Tokens = []uint64{got.Token}
		for _, name := range c.Names[1:] {
			c.Tokens = append(c.Tokens, got.Tokens[name])
		}
		if slices.Contains(c.Tokens, 0) {
			return errors.New("a grant lacks a token")
		}
	case kindGrantLease:
		c.Lease = got.Lease
	case kindKeys:
		c.answer = got.body
	case kindShow:
		c.Locks = []api.Lock{got.Lock}
	case kindList:
		return json.Unmarshal(got.Locks, &c.Locks)
	}
	return nil
}
