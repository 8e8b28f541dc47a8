package httpapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"rubicon/coord/api"
)

// healthy answers /healthz and /readyz.
type healthy struct {
	OK bool `json:"ok"`
}

func serveHealth(x *exchange) error {
	x.sendJSON(http.StatusOK, healthy{true})
	return nil
}

func serveReadiness(x *exchange) error {
	failure := x.server.gateway.NotReady()
	if failure == nil {
		return serveHealth(x)
	}
	x.sendJSON(http.StatusServiceUnavailable, api.ErrorBody{Error: failure}) // a probe is not counted as an operation
	return nil
}

func serveCluster(x *exchange) error {
	if err := x.decodeQuery(); err != nil {
		return err
	}
	return x.askNode(x.server.gateway.Node.Cluster)
}

func serveMembers(x *exchange) error {
	var change api.MemberChange
	if err := cmp.Or(decodeBody(x, &change), change.Normalize()); err != nil {
		return err
	}
	return x.askNode(func(ctx context.Context) (api.Cluster, error) {
		cluster, err := x.server.gateway.Node.ChangeMembers(ctx, change)
		if err != nil && ctx.Err() != nil {
			err = api.Errorf(api.CodeUnknown, "the change was interrupted: see with `rubicon status` whether it was made")
		}
		return cluster, err
	})
}

func (x *exchange) askNode(ask func(context.Context) (api.Cluster, error)) error {
	if err := x.client.Occupy(x.kind); err != nil {
		return err
	}
	ctx, stop := x.client.Lifetime(x.r.Context())
	defer stop()
	cluster, err := ask(ctx)
	if err != nil {
		return nodeError(ctx, err)
	}
	x.answer(cluster)
	return nil
}

// nodeError keeps the end of a request's lifetime from passing for a fault of the node.
func nodeError(ctx context.Context, err error) error {
	if _, known := errors.AsType[*api.Error](err); known || ctx.Err() == nil {
		return err
	}
	if cause, known := errors.AsType[*api.Error](context.Cause(ctx)); known {
		return cause
	}
	return api.Errorf(api.CodeUnavailable, "the connection was closed before the answer was ready: keep it open")
}

func serveSnapshot(x *exchange) error {
	if err := x.decodeQuery(); err != nil {
		return err
	}
	if err := x.client.Occupy(x.kind); err != nil {
		return err
	}
	ctx, stop := x.client.Lifetime(x.r.Context())
	defer stop()
	out := &download{x: x, lifetime: ctx}
	err := x.server.gateway.Node.Backup(ctx, out)
	switch {
	case err == nil:
		x.server.gateway.Count(x.kind, nil)
		return nil
	case !out.begun:
		return nodeError(ctx, err)
	}
	x.server.gateway.Log.Warn("a backup was cut short", "client", x.r.RemoteAddr, "error", err)
	x.server.gateway.Count(x.kind, api.Errorf(api.CodeUnavailable, "%v", err))
	panic(http.ErrAbortHandler) // ends the body without its last chunk, so that no client takes it for whole
}

// download sends a backup. Until its first byte, the answer can still be an error.
type download struct {
	x        *exchange
	lifetime context.Context
	begun    bool
}

func (d *download) Write(data []byte) (int, error) {
	if err := context.Cause(d.lifetime); err != nil {
		return 0, err
	}
	if !d.begun {
		d.begun = true
		d.x.w.Header().Set("Content-Type", "application/octet-stream")
		d.x.w.Header().Set("Content-Disposition", `attachment; filename="rubicon.snapshot"`)
	}
	return d.x.Write(data)
}
