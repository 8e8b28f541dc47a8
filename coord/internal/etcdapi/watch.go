package etcdapi

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"rubicon/coord/internal/keys"
	"rubicon/coord/internal/keys/mvcc"
)

// noWatch is the id in the refusal of a watcher, and in a progress notice for all of a stream's watchers.
const noWatch = -1

// watchService is etcd's Watch service.
type watchService struct {
	pb.UnsafeWatchServer
	*space
	calls *longCalls
}

// watchStream is the watchers of one call. Events are taken from the space's history only when they can be sent, so
// a client that stops reading holds one message. If it comes back too late, its watchers are compacted.
type watchStream struct {
	*space
	stream pb.Watch_WatchServer
	ctx    context.Context
	end    context.CancelCauseFunc

	mu       sync.Mutex         // held from taking events until they are sent
	watchers map[int64]*watcher // only receive changes it, and so may read it without the lock
	nextID   int64
	sent     int64 // the latest revision that any event or notice has had
}

func (s watchService) Watch(stream pb.Watch_WatchServer) error {
	return s.calls.stream(stream, func(ctx context.Context) error { return s.serve(ctx, stream) })
}

func (s watchService) serve(ctx context.Context, stream pb.Watch_WatchServer) error {
	ws := &watchStream{space: s.space, stream: stream, watchers: map[int64]*watcher{}}
	ws.ctx, ws.end = context.WithCancelCause(ctx)
	go func() {
		// A client that has no more to say, as over JSON, still gets its events.
		if err := ws.receive(); !errors.Is(err, io.EOF) {
			ws.end(err)
		}
	}()
	notices := time.NewTicker(progressInterval)
	defer notices.Stop()
	for {
		select {
		case <-ws.ctx.Done():
			return endOf(ws.ctx)
		case <-notices.C:
			if err := ws.notifyIdle(); err != nil {
				ws.end(err)
			}
		}
	}
}

func (ws *watchStream) receive() error {
	for {
		request, err := ws.stream.Recv()
		switch {
		case err != nil:
		case request.GetCreateRequest() != nil:
			err = ws.create(request.GetCreateRequest())
		case request.GetCancelRequest() != nil:
			err = ws.cancel(request.GetCancelRequest().WatchId)
		case request.GetProgressRequest() != nil:
			err = ws.notifyAll()
		}
		if err != nil {
			return err
		}
	}
}

func (ws *watchStream) create(r *pb.WatchCreateRequest) error {
	span := spanOf(r.Key, r.RangeEnd)
	if span.Key == "" {
		span.Key = "\x00"
	}
	switch {
	case r.StartRevision < 0:
		return ws.refuse(rpctypes.ErrCompacted.Error())
	case !ws.mayRead(ws.ctx, span):
		return ws.refuse(errDenied.Error())
	case span.End != "" && span.End != mvcc.NoEnd && span.Key >= span.End:
		return ws.refuse("mvcc: watcher range is empty")
	case r.WatchId != 0 && ws.watchers[r.WatchId] != nil:
		return ws.refuse("mvcc: duplicate watch ID provided on the WatchStream")
	case len(span.Key)+len(span.End) > maxWatchRange:
		return ws.refuse(errLongWatchRange.Error())
	case len(ws.watchers) >= maxWatchersPerStream:
		return ws.refuse(errTooManyWatchers.Error())
	}
	changes, compacted, err := ws.open(r, span)
	if status.Code(err) == codes.ResourceExhausted {
		return ws.refuse(err.Error())
	} else if err != nil {
		return err
	}
	ws.mu.Lock()
	defer ws.mu.Unlock()
	w := &watcher{
		owner: ws, changes: changes, id: ws.chooseID(r.WatchId), start: r.StartRevision, compacted: compacted,
		previous: r.PrevKv, fragments: r.Fragment, notices: r.ProgressNotify,
		noPuts: slices.Contains(r.Filters, pb.WatchCreateRequest_NOPUT), noDeletes: slices.Contains(r.Filters, pb.WatchCreateRequest_NODELETE),
	}
	w.ctx, w.stop = context.WithCancel(ws.ctx)
	ws.watchers[w.id] = w
	// A watcher's stream is closed at once when it ends, even while its goroutine waits for the client.
	context.AfterFunc(w.ctx, changes.Close)
	go w.run()
	return ws.stream.Send(&pb.WatchResponse{Header: ws.header(changes.Start()), WatchId: w.id, Created: true})
}

// open also finds the compacted revision, if the watcher could begin there and asks what came before.
func (ws *watchStream) open(r *pb.WatchCreateRequest, span mvcc.Span) (changes *keys.Stream, compacted int64, err error) {
	if r.PrevKv && r.StartRevision > 0 {
		view, err := ws.view(ws.ctx, true)
		if err != nil {
			return nil, 0, err
		}
		compacted = view.Compacted()
	}
	changes, err = ws.follow(ws.ctx, span, r.StartRevision)
	return changes, compacted, err
}

func (ws *watchStream) chooseID(wanted int64) int64 {
	if wanted != 0 {
		return wanted
	}
	for ws.watchers[ws.nextID] != nil {
		ws.nextID++
	}
	ws.nextID++
	return ws.nextID - 1
}

func (ws *watchStream) refuse(reason string) error {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	return ws.sendNow(&pb.WatchResponse{WatchId: noWatch, Created: true, Canceled: true, CancelReason: reason})
}

// sendNow sends a message with this node's present revision.
func (ws *watchStream) sendNow(response *pb.WatchResponse) error {
	revision, err := ws.revision(ws.ctx)
	if err != nil {
		return err
	}
	response.Header = ws.header(revision)
	return ws.stream.Send(response)
}

func (ws *watchStream) cancel(id int64) error {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	w := ws.watchers[id]
	if w == nil {
		return nil
	}
	w.stop()
	delete(ws.watchers, id)
	return ws.sendNow(&pb.WatchResponse{WatchId: id, Canceled: true})
}

// notifyAll brings all watchers to one revision, and says which. Like etcd it says nothing if there is no watcher,
// or one that starts later.
func (ws *watchStream) notifyAll() error {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	revision, err := ws.revision(ws.ctx)
	if err != nil {
		return err
	}
	revision = max(revision, ws.sent)
	level := len(ws.watchers) > 0
	for _, w := range ws.watchers {
		if err := w.catchUp(revision); err != nil {
			return err
		}
		level = level && w.isLevel(revision)
	}
	if level {
		ws.sent = revision
		if err := ws.stream.Send(&pb.WatchResponse{Header: ws.header(revision), WatchId: noWatch}); err != nil {
			return err
		}
	}
	for _, w := range ws.watchers {
		if err := w.sendUpTo(w.through); err != nil {
			return err
		}
	}
	return nil
}

// notifyIdle tells the watchers that asked for it, and have had no event since the last time, how far they are.
func (ws *watchStream) notifyIdle() error {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	for _, w := range ws.watchers {
		if w.notices {
			if err := w.notifyIfIdle(); err != nil {
				return err
			}
		}
	}
	return nil
}
