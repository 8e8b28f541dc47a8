package httpapi

import (
	"bytes"
	"context"
	"errors"
	"net"
	"time"

	"github.com/gorilla/websocket"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
)

var errSilent = api.Errorf(api.CodeTooMany, "this watch has stopped reading, or answers no pings: watch again from here, on any node")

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
	cursor, sentAt := req.Cursor, time.Now()
	feed[api.WatchMessage]{
		x: x,
		next: func(ctx context.Context) (*api.WatchMessage, int, error) {
			m, err := watcher.Next(ctx)
			x.client.CensorLocks(&m)
			if m.Type != api.WatchEvents || len(m.Events) > 0 {
				return &m, 0, err
			}
			if time.Since(sentAt) < quietest {
				return nil, 0, nil
			}
			return &api.WatchMessage{Type: api.WatchProgress, Cursor: m.Cursor}, 0, nil
		},
		sent: func(m *api.WatchMessage) *api.Error {
			cursor, sentAt = m.Cursor, time.Now()
			return endOf(m.Type, m.Code, m.Message)
		},
		last: func(why *api.Error) *api.WatchMessage {
			return &api.WatchMessage{Type: api.WatchError, Cursor: cursor, Code: why.Code, Message: why.Message}
		},
	}.serve()
	return nil
}

// quietest is the least time between the progress messages that stand in for events which the client may not see.
const quietest = 2 * time.Second

func endOf(kind api.WatchType, code api.Code, message string) *api.Error {
	if kind != api.WatchError {
		return nil
	}
	return &api.Error{Code: code, Message: message}
}

// feed carries the messages of one watcher to its client.
type feed[M any] struct {
	x *exchange
	// next returns a message, or nil if there was nothing to tell, and the bytes of its keys and values.
	next func(context.Context) (*M, int, error)
	// sent notes from where the client can now resume, and returns the message's error if it is one.
	sent func(*M) *api.Error
	// last makes the message that ends a watch there.
	last func(why *api.Error) *M
}

func (f feed[M]) serve() {
	ctx, stop := f.x.client.Lifetime(f.x.r.Context())
	defer stop()
	if websocket.IsWebSocketUpgrade(f.x.r) {
		f.overSocket(ctx)
	} else {
		f.asLines(ctx)
	}
}

func (f feed[M]) asLines(ctx context.Context) {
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

func (f feed[M]) overSocket(ctx context.Context) {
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
			if ws.ping("") != nil {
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

// run sends messages until the watch ends. It returns the error that was the last of them, or nil if the client
// has gone.
func (f feed[M]) run(ctx context.Context, send func(line []byte) (ok bool)) (why *api.Error) {
	for why == nil {
		var line bytes.Buffer // not kept: most watches are idle, and there may be thousands
		m, release, ok := f.build(ctx, &line)
		ok = ok && (m == nil || send(line.Bytes()))
		release()
		if !ok {
			return nil
		}
		if m != nil {
			why = f.sent(m)
		}
	}
	return why
}

// atOnce makes a watcher return only what it has ready.
var atOnce = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// build encodes the next message in one of the slots for that, which it gives up while it waits.
func (f feed[M]) build(ctx context.Context, line *bytes.Buffer) (_ *M, release func(), ok bool) {
	g := f.x.server.gateway
	g.BeginBuilding()
	defer g.EndBuilding()
	m, size, err := f.next(atOnce)
	release = func() {}
	if idle := errors.Is(err, context.Canceled); idle || size > gateway.LargeMessage {
		g.EndBuilding()
		if idle {
			m, size, err = f.next(ctx)
		}
		if reserved, failure := g.Answers.Reserve(ctx, size); failure != nil {
			m = f.last(failure)
		} else {
			release = reserved
		}
		g.BeginBuilding()
	}
	if why, ended := errors.AsType[*api.Error](context.Cause(ctx)); ended {
		m, err = f.last(why), nil
	}
	if m != nil && err == nil {
		encodeLine(line, m)
	}
	return m, release, err == nil
}
