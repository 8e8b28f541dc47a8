package etcdapi

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/etcdserverpb/gw"
	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"rubicon/coord/api"
	"rubicon/coord/internal/etcdapi/recipepb"
)

// writeTimeout is how long a client may take to read one message.
const writeTimeout = api.RequestTimeout + api.WriteTimeout

// newJSONGateway serves the calls of a gRPC connection as JSON under /v3.
func newJSONGateway(conn grpc.ClientConnInterface) (http.Handler, error) {
	mux := runtime.NewServeMux(runtime.WithMarshalerOption(runtime.MIMEWildcard, marshaler{&runtime.JSONPb{
		MarshalOptions:   protojson.MarshalOptions{UseProtoNames: true},
		UnmarshalOptions: protojson.UnmarshalOptions{DiscardUnknown: true, RecursionLimit: maxJSONDepth},
	}}))
	ctx := context.Background()
	return mux, errors.Join(
		gw.RegisterKVHandlerClient(ctx, mux, pb.NewKVClient(conn)),
		gw.RegisterWatchHandlerClient(ctx, mux, pb.NewWatchClient(conn)),
		gw.RegisterLeaseHandlerClient(ctx, mux, pb.NewLeaseClient(conn)),
		gw.RegisterClusterHandlerClient(ctx, mux, pb.NewClusterClient(conn)),
		gw.RegisterMaintenanceHandlerClient(ctx, mux, pb.NewMaintenanceClient(conn)),
		gw.RegisterAuthHandlerClient(ctx, mux, pb.NewAuthClient(conn)),
		recipepb.RegisterJSON(mux, conn),
	)
}

// marshaler gives an error's text both as "message" and as "error", where etcd had it until 3.6.
type marshaler struct{ *runtime.JSONPb }

type jsonError struct {
	Error   string `json:"error"`
	Code    int32  `json:"code"`
	Message string `json:"message"`
}

// jsonStreamError has the code under its name from before 3.6 too.
type jsonStreamError struct {
	jsonError
	GRPCCode int32 `json:"grpc_code"`
	HTTPCode int   `json:"http_code"`
}

func errorOf(s *spb.Status) jsonError { return jsonError{s.GetMessage(), s.GetCode(), s.GetMessage()} }

func (m marshaler) Marshal(v any) ([]byte, error) {
	switch v := v.(type) {
	case *spb.Status:
		return json.Marshal(errorOf(v))
	case map[string]proto.Message:
		if s, ok := v["error"].(*spb.Status); ok {
			return json.Marshal(map[string]jsonStreamError{"error": {errorOf(s), s.GetCode(), runtime.HTTPStatusFromCode(status.FromProto(s).Code())}})
		}
	}
	return m.JSONPb.Marshal(v)
}

// wholeWriter makes one chunk of each message of a stream, since clients take a chunk for a message.
type wholeWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	code    int // of the answer, until it has been sent
	message []byte
	streams bool
	err     error
}

func (w *wholeWriter) Write(part []byte) (int, error) {
	w.message = append(w.message, part...)
	return len(part), w.err
}

func (w *wholeWriter) WriteHeader(code int) { w.code = code }

func (w *wholeWriter) write() {
	if w.code != 0 {
		w.ResponseWriter.WriteHeader(w.code)
		w.code = 0
	}
	late := w.control.SetWriteDeadline(time.Now().Add(writeTimeout))
	_, err := w.ResponseWriter.Write(w.message)
	w.message, w.err = nil, errors.Join(late, err)
}

// FlushError is what an http.ResponseController calls.
func (w *wholeWriter) FlushError() error {
	w.streams = true
	w.write()
	return errors.Join(w.err, w.control.Flush())
}

// finish sends the rest at once, since a node that stops closes a connection as soon as its call is over.
func (w *wholeWriter) finish() {
	if !w.streams && w.Header().Get("Transfer-Encoding") == "" {
		w.Header().Set("Content-Length", strconv.Itoa(len(w.message)))
	}
	_ = w.FlushError() // the client has left
}

func writeJSON[T any](w http.ResponseWriter, code int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	text, _ := json.Marshal(body) // they are all plain structs
	_, _ = w.Write(text)          // the client has left
}
