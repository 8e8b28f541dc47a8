package recipepb

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// Server answers both services.
type Server interface {
	Lock(context.Context, Message) (Message, error)
	Unlock(context.Context, Message) (Message, error)
	Campaign(context.Context, Message) (Message, error)
	Proclaim(context.Context, Message) (Message, error)
	Leader(context.Context, Message) (Message, error)
	Resign(context.Context, Message) (Message, error)
	Observe(Message, grpc.ServerStream) error
}

type method struct {
	pkg, service, name string
	stem               string                                                  // of its messages' names
	answer             func(Server, context.Context, Message) (Message, error) // nil for the one that streams
}

var methods = []method{
	{"v3lockpb", "Lock", "Lock", "Lock", Server.Lock},
	{"v3lockpb", "Lock", "Unlock", "Unlock", Server.Unlock},
	{"v3electionpb", "Election", "Campaign", "Campaign", Server.Campaign},
	{"v3electionpb", "Election", "Proclaim", "Proclaim", Server.Proclaim},
	{"v3electionpb", "Election", "Leader", "Leader", Server.Leader},
	{"v3electionpb", "Election", "Resign", "Resign", Server.Resign},
	{"v3electionpb", "Election", "Observe", "Leader", nil},
}

func (m method) request() Message    { return New(m.pkg + "." + m.stem + "Request") }
func (m method) response() Message   { return New(m.pkg + "." + m.stem + "Response") }
func (m method) fullService() string { return m.pkg + "." + m.service }

// Register adds both services to a server.
func Register(registrar grpc.ServiceRegistrar, server Server) {
	services := map[string]*grpc.ServiceDesc{}
	for _, m := range methods {
		service := services[m.service]
		if service == nil {
			service = &grpc.ServiceDesc{ServiceName: m.fullService(), HandlerType: (*Server)(nil)}
			services[m.service] = service
		}
		service.Streams = append(service.Streams, grpc.StreamDesc{
			StreamName: m.name, ServerStreams: m.answer == nil,
			Handler: func(_ any, stream grpc.ServerStream) error { return m.serve(server, stream) },
		})
	}
	for _, service := range services {
		registrar.RegisterService(service, server)
	}
}

// serve treats every call as a stream, which on the wire it is.
func (m method) serve(server Server, stream grpc.ServerStream) error {
	request := m.request()
	if err := stream.RecvMsg(request); err != nil {
		return err
	}
	if m.answer == nil {
		return server.Observe(request, stream)
	}
	response, err := m.answer(server, stream.Context(), request)
	if err != nil {
		return err
	}
	return stream.SendMsg(response)
}

// RegisterJSON adds both services' routes to a gateway, in the manner of generated code.
func RegisterJSON(mux *runtime.ServeMux, conn grpc.ClientConnInterface) error {
	for _, m := range methods {
		err := mux.HandlePath(http.MethodPost, strings.ToLower("/v3/"+m.service+"/"+m.name), func(w http.ResponseWriter, r *http.Request, _ map[string]string) {
			in, out := runtime.MarshalerForRequest(mux, r)
			ctx := runtime.NewServerMetadataContext(r.Context(), runtime.ServerMetadata{})
			receive, err := m.forward(mux, conn, in, r)
			if err == nil && m.answer == nil {
				runtime.ForwardResponseStream(ctx, mux, out, w, r, receive)
				return
			}
			var response proto.Message
			if err == nil {
				response, err = receive()
			}
			if err != nil {
				runtime.HTTPError(ctx, mux, out, w, r, err)
				return
			}
			runtime.ForwardResponseMessage(ctx, mux, out, w, r, response)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// forward makes the call that an HTTP request asks for, and returns what reads its answers.
func (m method) forward(mux *runtime.ServeMux, conn grpc.ClientConnInterface, in runtime.Marshaler, r *http.Request) (func() (proto.Message, error), error) {
	name, request := "/"+m.fullService()+"/"+m.name, m.request()
	ctx, err := runtime.AnnotateContext(r.Context(), mux, r, name)
	if err != nil {
		return nil, err
	}
	if err := in.NewDecoder(r.Body).Decode(request); err != nil && !errors.Is(err, io.EOF) {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: m.answer == nil}, name)
	if err == nil {
		_ = stream.SendMsg(request) // RecvMsg says why it failed
	}
	return func() (proto.Message, error) {
		response := m.response()
		return response, stream.RecvMsg(response)
	}, err
}
