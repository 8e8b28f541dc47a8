package etcdcompat

import (
	"context"
	"encoding/json"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/encoding/protojson"
)

// watch is one watcher, made both over gRPC and over JSON.
type watch struct {
	id     int64
	stream pb.Watch_WatchClient
	chunks *json.Decoder
	grpc   transcript
	json   transcript
}

// transcript is what a watcher was told, but for progress notices and how events were batched, which depend on timing.
type transcript struct {
	lines []string
	ended bool
}

func (s *transcript) add(t *testing.T, r *pb.WatchResponse) {
	for _, event := range r.Events {
		s.lines = append(s.lines, canonical(t, toJSON(t, &pb.WatchResponse{WatchId: r.WatchId}))+canonical(t, toJSON(t, event)))
	}
	if r.Canceled && !r.Created {
		r.Header = nil // of whatever moment the server noticed
	}
	if r.Created || r.Canceled {
		s.lines = append(s.lines, canonical(t, toJSON(t, r)))
	}
	s.ended = r.Canceled
}

func openWatch(ctx context.Context, t *testing.T, client *clientv3.Client, create *pb.WatchCreateRequest) *watch {
	request := &pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: create}}
	stream, err := pb.NewWatchClient(client.ActiveConnection()).Watch(ctx)
	check(t, err)
	check(t, stream.Send(request))
	created, err := stream.Recv()
	check(t, err)
	response := post(ctx, t, client, "watch", toJSON(t, request)) //nolint:bodyclose // closed with ctx
	context.AfterFunc(ctx, func() { _ = response.Body.Close() })
	w := &watch{id: created.WatchId, stream: stream, chunks: json.NewDecoder(response.Body)}
	w.grpc.add(t, created)
	w.readChunk(t)
	return w
}

func (w *watch) readChunk(t *testing.T) {
	var chunk struct{ Result json.RawMessage }
	check(t, w.chunks.Decode(&chunk))
	var r pb.WatchResponse
	check(t, protojson.Unmarshal(chunk.Result, &r))
	w.json.add(t, &r)
}

// finish reads all up to a revision, and cancels the watcher. It asks for progress again and again, as etcd ignores that while a watcher is behind.
func (w *watch) finish(t *testing.T, revision int64) []string {
	level := make(chan struct{})
	go func() {
		for w.stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_ProgressRequest{ProgressRequest: &pb.WatchProgressRequest{}}}) == nil {
			select {
			case <-time.After(20 * time.Millisecond):
			case <-level:
				cancel := &pb.WatchRequest_CancelRequest{CancelRequest: &pb.WatchCancelRequest{WatchId: w.id}}
				_ = w.stream.Send(&pb.WatchRequest{RequestUnion: cancel}) // Recv says why it failed
				return
			}
		}
	}()
	for !w.grpc.ended {
		r, err := w.stream.Recv()
		check(t, err)
		if r.WatchId == clientv3.InvalidWatchID && r.Header.Revision >= revision {
			break
		}
		w.grpc.add(t, r)
	}
	for len(w.json.lines) < len(w.grpc.lines) {
		w.readChunk(t)
	}
	close(level)
	for !w.grpc.ended {
		r, err := w.stream.Recv()
		check(t, err)
		w.grpc.add(t, r)
	}
	return append(w.grpc.lines, w.json.lines...)
}
