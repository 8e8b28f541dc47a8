package etcdapi

import (
	"context"
	"errors"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"

	"rubicon/coord/internal/keys"
	"rubicon/coord/internal/keys/mvcc"
)

// watcher is one watch of a range. All its methods but run need the owner's lock.
type watcher struct {
	owner     *watchStream
	changes   *keys.Stream
	ctx       context.Context
	stop      context.CancelFunc
	id, start int64
	compacted int64 // when it began: what came before is gone, though the stream may have it a moment longer

	previous, fragments, notices, noPuts, noDeletes bool

	taken   []mvcc.Event // and not yet sent
	through int64        // the revision up to which events have been taken
	busy    bool         // it has had events since the last round of notices
}

func (w *watcher) isOpen() bool { return w.ctx.Err() == nil }

func (w *watcher) run() {
	for w.isOpen() {
		w.owner.mu.Lock()
		more, err := w.step()
		w.owner.mu.Unlock()
		if err == nil && !more {
			err = await(w.ctx, w.changes)
		}
		if err != nil && w.isOpen() {
			w.owner.end(err)
		}
	}
}

// step sends one batch of events, if there is any.
func (w *watcher) step() (more bool, err error) {
	if err := w.take(); err != nil {
		return false, err
	}
	more = len(w.taken) > 0
	return more, w.sendUpTo(w.through)
}

// take gets the next events. A watcher whose next events are gone ends, but keeps its id until the client cancels it.
func (w *watcher) take() error {
	if !w.isOpen() {
		return nil
	}
	events, through, err := w.changes.Poll()
	if compacted, ok := errors.AsType[keys.CompactedError](err); ok {
		w.stop()
		return w.owner.stream.Send(&pb.WatchResponse{Header: w.owner.header(0), WatchId: w.id, Canceled: true, CompactRevision: compacted.Revision})
	} else if err != nil {
		return w.owner.translate(w.ctx, err)
	}
	w.taken, w.through = events, through
	return nil
}

// catchUp sends the events up to a revision that this node has reached, and holds back any that follow.
func (w *watcher) catchUp(revision int64) error {
	for w.through < revision && w.isOpen() {
		before := w.through
		if err := w.take(); err != nil {
			return err
		}
		if err := w.sendUpTo(revision); err != nil || w.through == before {
			return err
		}
	}
	return nil
}

// isLevel reports whether the watcher has begun, and been sent all events up to a revision.
func (w *watcher) isLevel(revision int64) bool {
	return w.isOpen() && w.start <= revision && w.through >= revision
}

func (w *watcher) notifyIfIdle() error {
	if _, err := w.step(); err != nil {
		return err
	}
	busy := w.busy
	w.busy = false
	if busy || !w.isLevel(w.through) {
		return nil
	}
	w.owner.sent = max(w.owner.sent, w.through)
	return w.owner.stream.Send(&pb.WatchResponse{Header: w.owner.header(w.through), WatchId: w.id})
}

// sendUpTo sends those of the taken events that are not after a revision.
func (w *watcher) sendUpTo(revision int64) error {
	due := w.taken
	w.taken = nil
	if later := slices.IndexFunc(due, func(e mvcc.Event) bool { return e.ModRevision > revision }); later >= 0 {
		due, w.taken = due[:later], due[later:]
	}
	var events []*mvccpb.Event
	for _, e := range due {
		if e.Exists() && !w.noPuts || !e.Exists() && !w.noDeletes {
			events = append(events, w.eventOf(e))
		}
	}
	if len(events) == 0 {
		return nil
	}
	revision = min(revision, w.through)
	w.busy, w.owner.sent = true, max(w.owner.sent, revision)
	header := w.owner.header(revision)
	for len(events) > 0 {
		n := len(events)
		if w.fragments {
			n = fitInFragment(events)
		}
		if err := w.owner.stream.Send(&pb.WatchResponse{Header: header, WatchId: w.id, Events: events[:n], Fragment: n < len(events)}); err != nil {
			return err
		}
		events = events[n:]
	}
	return nil
}

func (w *watcher) eventOf(e mvcc.Event) *mvccpb.Event {
	event := &mvccpb.Event{Kv: keyValue(e.Entry)}
	if !e.Exists() {
		event.Type = mvccpb.Event_DELETE
	}
	if w.previous && e.Previous.Exists() && e.ModRevision > w.compacted {
		event.PrevKv = keyValue(e.Previous)
	}
	return event
}

// fitInFragment counts the events that make the next fragment: at least one.
func fitInFragment(events []*mvccpb.Event) int {
	const eventFraming, messageFraming = 4, 64
	size := messageFraming
	for i, event := range events {
		if size += proto.Size(event) + eventFraming; size >= maxMessage && i > 0 {
			return i
		}
	}
	return len(events)
}
