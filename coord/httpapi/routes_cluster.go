package httpapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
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
	failure := x.server.notReady()
	if failure == nil {
		return serveHealth(x)
	}
	x.sendJSON(http.StatusServiceUnavailable, api.ErrorBody{Error: failure}) // a probe is not counted as an operation
	return nil
}

func (s *Server) notReady() *api.Error {
	if s.closing.Err() != nil {
		return errShuttingDown
	}
	err := s.node.Ready()
	if err == nil {
		return nil
	}
	return api.Errorf(api.CodeUnavailable, "%s; try another node, or again shortly", api.AsError(err).Message)
}

// do hands work to the node's loop, or says why there is none: it may not have started yet, or wait for its disk.
func (s *Server) do(work func(*service.Service)) error {
	if s.node.Do(work) {
		return nil
	}
	return s.whyNoLoop()
}

func (s *Server) whyNoLoop() *api.Error {
	return cmp.Or(s.notReady(), api.Errorf(api.CodeUnavailable, "this node has only just started: try again"))
}

func serveCluster(x *exchange) error {
	if err := x.decodeQuery(); err != nil {
		return err
	}
	return x.askNode(useCall, x.server.node.Cluster)
}

func serveMembers(x *exchange) error {
	var change api.MemberChange
	if err := cmp.Or(x.bearer.RequireAdmin(), decodeBody(x, &change), change.Normalize()); err != nil {
		return err
	}
	return x.askNode(useWait, func(ctx context.Context) (api.Cluster, error) {
		cluster, err := x.server.node.ChangeMembers(ctx, change)
		if err != nil && ctx.Err() != nil {
			err = api.Errorf(api.CodeUnknown, "the change was interrupted: see with `rubicon status` whether it was made")
		}
		return cluster, err
	})
}

func (x *exchange) askNode(u use, ask func(context.Context) (api.Cluster, error)) error {
	if err := x.occupy(u); err != nil {
		return err
	}
	ctx, stop := x.lifetime()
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
	if err := cmp.Or(x.bearer.RequireAdmin(), x.decodeQuery()); err != nil {
		return err
	}
	if err := x.occupy(useBackup); err != nil {
		return err
	}
	ctx, stop := x.lifetime()
	defer stop()
	out := &download{x: x, lifetime: ctx}
	err := x.server.node.Backup(ctx, out)
	switch {
	case err == nil:
		x.server.metrics.count(x.kind, nil)
		return nil
	case !out.begun:
		return nodeError(ctx, err)
	}
	x.server.log.Warn("a backup was cut short", "client", x.r.RemoteAddr, "error", err)
	x.server.metrics.count(x.kind, api.Errorf(api.CodeUnavailable, "%v", err))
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
