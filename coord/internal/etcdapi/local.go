package etcdapi

import (
	"context"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// localConn is a gRPC connection from the JSON gateway to the services, without a network. It finds a call's origin
// in its context.
type localConn struct {
	space    *space
	handlers map[string]func(grpc.ServerStream) error
}

type originKey struct{}

func (c *localConn) RegisterService(service *grpc.ServiceDesc, server any) {
	prefix := "/" + service.ServiceName + "/"
	for _, method := range service.Streams {
		c.handlers[prefix+method.StreamName] = func(stream grpc.ServerStream) error { return method.Handler(server, stream) }
	}
	for _, method := range service.Methods {
		c.handlers[prefix+method.MethodName] = func(stream grpc.ServerStream) error {
			response, err := method.Handler(server, stream.Context(), stream.RecvMsg, nil)
			if err != nil {
				return err
			}
			return stream.SendMsg(response)
		}
	}
}

func (c *localConn) Invoke(ctx context.Context, method string, request, response any, _ ...grpc.CallOption) error {
	stream, err := c.NewStream(ctx, nil, method)
	if err != nil {
		return err
	}
	_ = stream.SendMsg(request) // RecvMsg says why it failed
	return stream.RecvMsg(response)
}

func (c *localConn) NewStream(ctx context.Context, _ *grpc.StreamDesc, method string, _ ...grpc.CallOption) (grpc.ClientStream, error) {
	md, _ := metadata.FromOutgoingContext(ctx)
	ctx, err := c.space.admit(ctx, ctx.Value(originKey{}).(*origin), method, md)
	if err != nil {
		return nil, err
	}
	ctx, end := context.WithCancelCause(ctx)
	requests, responses := make(chan proto.Message), make(chan proto.Message)
	go func() {
		if err := c.handlers[method](&localStream{ctx: ctx, in: requests, out: responses}); err != nil {
			end(status.Convert(err).Err())
		}
		end(io.EOF)
	}()
	return &localStream{ctx: ctx, in: responses, out: requests, limitsSize: end}, nil
}

// localStream is either end of a call. The cause of its context is the call's outcome. It carries no metadata.
type localStream struct {
	ctx        context.Context
	in, out    chan proto.Message
	limitsSize context.CancelCauseFunc // at the client's end: fails the call on a request that gRPC would refuse
}

func (s *localStream) SendMsg(m any) error {
	message := m.(proto.Message)
	if s.limitsSize != nil && proto.Size(message) > maxMessage {
		s.limitsSize(status.Errorf(codes.ResourceExhausted, "grpc: received message larger than max (%d vs. %d)", proto.Size(message), maxMessage))
		return io.EOF
	}
	select {
	case s.out <- message:
		return nil
	case <-s.ctx.Done():
		return io.EOF
	}
}

func (s *localStream) RecvMsg(into any) error {
	select {
	case message, open := <-s.in:
		if !open {
			return io.EOF
		}
		proto.Merge(into.(proto.Message), message)
		return nil
	case <-s.ctx.Done():
		if context.Cause(s.ctx) == io.EOF { //nolint:errorlint // it is never wrapped
			return io.EOF
		}
		return endOf(s.ctx)
	}
}

func (s *localStream) CloseSend() error {
	close(s.out)
	return nil
}

func (s *localStream) Context() context.Context   { return s.ctx }
func (*localStream) Header() (metadata.MD, error) { return nil, nil }
func (*localStream) Trailer() metadata.MD         { return nil }
func (*localStream) SetHeader(metadata.MD) error  { return nil }
func (*localStream) SendHeader(metadata.MD) error { return nil }
func (*localStream) SetTrailer(metadata.MD)       {}
