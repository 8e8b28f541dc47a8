package httpapi

import (
	"bytes"
	"context"
	"errors"
	"net"
	"time"

	"github.com/gorilla/websocket"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
)

var errSilent = api.Errorf(api.CodeTooMany, "this watch has stopped reading, or answers no pings: watch again from this cursor, on any node")

func serveWatch(x *exchange) error {
	var req api.WatchRequest
	state := true
	err := x.decodeQuery(nameParameter(&req.Name), textParameter("prefix", &req.Prefix),
		textParameter("cursor", &req.Cursor), flagParameter("state", &state))
	if err != nil {
		return err
	}
	req.SkipState = !state
	watcher, err := x.client.WatchLocks(x.r.Context(), req)
	if err != nil {
		return err
	}
	defer watcher.Close()
	ctx, stop := x.client.Lifetime(x.r.Context())
	defer stop()
	f := &feed{x: x, watcher: watcher, cursor: req.Cursor}
	if websocket.IsWebSocketUpgrade(x.r) {
		f.overSocket(ctx)
	} else {
		f.asLines(ctx)
	}
	return nil
}

// feed carries the messages of one watcher to its client.
type feed struct {
	x       *exchange
	watcher *service.Watcher
	cursor  string // from which the client can resume
}

func (f *feed) asLines(ctx context.Context) {
	header := f.x.w.Header()
	header.Set("Content-Type", "application/x-ndjson")
	header.Set("X-Accel-Buffering", "no") // or nginx would hold events back
	f.x.server.gateway.Count(f.x.kind, nil)
	if _, err := f.x.Write(nil); err != nil {
		return
	}
	_ = f.run(ctx, func(line []byte) bool { // the last line has said why it ended
		_, err := f.x.Write(line)
		return err == nil
	})
}

func (f *feed) overSocket(ctx context.Context) {
	ws := f.x.upgrade()
	if ws == nil {
		return
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	readerDone := make(chan struct{})
	go func() {
		defer close(readerDone)
		var err error
		for err == nil { // the client has nothing to say, but its pongs and its close frame must be read
			_, _, err = ws.NextReader()
		}
		if silence, ok := errors.AsType[net.Error](err); ok && silence.Timeout() {
			stop(errSilent) // the client finds its cursor if it ever reads on
			return
		}
		ws.drop()
		stop(nil)
	}()
	pinged := time.Now()
	why := f.run(ctx, func(line []byte) bool {
		if time.Since(pinged) >= f.x.server.limits.ping { // progress messages bring us here often enough
			pinged = time.Now()
			ws.wire.gather() // it leaves with the line
			if ws.ping() != nil {
				return false
			}
		}
		return ws.sendLine(line) == nil
	})
	if why != nil {
		ws.sendClose(why, readerDone)
	}
	ws.drop()
	<-readerDone
}

// quietest is the least time between the progress messages that stand in for events which the client may not see.
const quietest = 2 * time.Second

// run sends messages until the watch ends. It returns the error that was the last of them, or nil if the client
// has gone.
func (f *feed) run(ctx context.Context, send func(line []byte) (ok bool)) *api.Error {
	for sent := time.Now(); ; {
		m, ok := f.next(ctx)
		if !ok {
			f.x.server.gateway.EndBuilding()
			return nil
		}
		f.x.client.CensorLocks(&m)
		if m.Type == api.WatchEvents && len(m.Events) == 0 {
			if time.Since(sent) < quietest {
				f.x.server.gateway.EndBuilding()
				continue
			}
			m = api.WatchMessage{Type: api.WatchProgress, Cursor: m.Cursor}
		}
		var line bytes.Buffer // not kept: most watches are idle, and there may be thousands
		encodeLine(&line, &m)
		f.x.server.gateway.EndBuilding()
		if !send(line.Bytes()) {
			return nil
		}
		if m.Type == api.WatchError {
			return &api.Error{Code: m.Code, Message: m.Message}
		}
		f.cursor, sent = m.Cursor, time.Now()
	}
}

// atOnce makes a watcher return only what it has ready.
var atOnce = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// next returns with one of the slots for building messages.
func (f *feed) next(ctx context.Context) (m api.WatchMessage, ok bool) {
	f.x.server.gateway.BeginBuilding()
	m, err := f.watcher.Next(atOnce)
	if errors.Is(err, context.Canceled) {
		f.x.server.gateway.EndBuilding()
		m, err = f.watcher.Next(ctx)
		f.x.server.gateway.BeginBuilding()
	}
	if why, ended := errors.AsType[*api.Error](context.Cause(ctx)); ended {
		return api.WatchMessage{Type: api.WatchError, Cursor: f.cursor, Code: why.Code, Message: why.Message}, true
	}
	return m, err == nil
}
