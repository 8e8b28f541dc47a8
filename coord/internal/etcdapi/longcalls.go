package etcdapi

import (
	"context"
	"sync"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"

	"rubicon/coord/internal/gateway"
	"rubicon/coord/internal/port"
)

// longCalls are the calls that could go on for ever. They end when the node cannot serve, so that their clients move
// to another, and when their secret is withdrawn.
type longCalls struct {
	gateway *gateway.Gateway

	mu   sync.Mutex
	ends map[context.Context]context.CancelCauseFunc
}

func (l *longCalls) whyNot(ctx context.Context) error {
	switch failure := l.gateway.NotReady(); failure {
	case nil:
		return nil
	case port.ErrShuttingDown:
		return rpctypes.ErrGRPCStopped
	}
	return errNoMajority(ctx)
}

// begin returns the call's context, whose cause will be an error for the client. end must follow success.
func (l *longCalls) begin(ctx context.Context) (_ context.Context, end func(), err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.whyNot(ctx); err != nil {
		return nil, nil, err
	}
	if len(l.ends) >= maxLongCalls {
		return nil, nil, errTooManyLongCalls
	}
	ctx, cancel := context.WithCancelCause(ctx)
	l.ends[ctx] = cancel
	forget := context.AfterFunc(callerOf(ctx).Bearer.Valid(), func() { cancel(rpctypes.ErrGRPCInvalidAuthToken) })
	return ctx, func() {
		forget()
		cancel(nil)
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.ends, ctx)
	}, nil
}

// endAll ends every call, unless the node can serve.
func (l *longCalls) endAll() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for ctx, cancel := range l.ends {
		if err := l.whyNot(ctx); err != nil {
			cancel(err)
		}
	}
}

// stream runs a streaming call. serve has its own goroutine, since only the handler's return frees one that waits for
// a client that does not read.
func (l *longCalls) stream(stream grpc.ServerStream, serve func(context.Context) error) error {
	ctx, end, err := l.begin(stream.Context())
	if err != nil {
		return err
	}
	defer end()
	served := make(chan error, 1)
	go func() { served <- serve(ctx) }()
	select {
	case err := <-served:
		return err
	case <-ctx.Done():
		return endOf(ctx)
	}
}
