package etcdapi

import (
	"context"
	"errors"
	"runtime"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
)

// collectAfter frees the share of a dropped answer before those who wait for it give up.
const collectAfter = api.ReadTurnTimeout / 2

// share is a call's part of the node's budget for large answers.
type share struct {
	from    *origin
	release func() // nil while it has none
}

// hold keeps a reservation until it is released or the origin is closed. A client that takes too long to read loses
// its connection, as nothing else makes gRPC drop an answer.
func (s *share) hold(release func()) {
	held, end := context.WithTimeout(s.from.open, writeTimeout)
	s.release = end
	context.AfterFunc(held, func() {
		if errors.Is(held.Err(), context.DeadlineExceeded) {
			_ = s.from.conn.Close() // there is nobody to tell
		}
		release()
	})
}

// withinBudget builds an answer. A large one is only measured at first, and built once the budget has room.
func withinBudget[T proto.Message](ctx context.Context, s *space, wrote bool, build func(*answer) T) (none T, err error) {
	a := answer{room: gateway.LargeMessage, sorting: s.sorting}
	response := build(&a)
	switch {
	case a.size <= a.room:
		return response, nil
	case a.size > maxAnswer:
		return none, errAnswerTooLarge
	}
	release, failure := s.gateway.Answers.Reserve(ctx, a.size)
	switch {
	case failure != nil && wrote:
		return none, errAnswerWithheld
	case failure != nil:
		return none, rpctypes.ErrGRPCRequestTooManyRequests
	}
	callerOf(ctx).share.hold(release)
	return build(&answer{room: a.size, sorting: s.sorting}), nil
}

// budgeted is an answer with its share. gRPC queues an answer beyond the end of its call, and shows that it has left
// only by giving the buffer back to its pool. So this poses as the pool.
type budgeted struct {
	mem.NopBufferPool
	message proto.Message
	release func()
}

func (b budgeted) Put(*[]byte) { b.release() }

// attachShare is the interceptor that makes an answer budgeted.
func attachShare(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
	response, err := handle(ctx, request)
	release := callerOf(ctx).share.release
	if release == nil {
		return response, err
	}
	_ = grpc.SetSendCompressor(ctx, encoding.Identity) // a compressed copy would outlive the share; this fails only if the call is over
	return budgeted{message: response.(proto.Message), release: release}, err
}

// budgetCodec is gRPC's codec, and knows budgeted answers too.
type budgetCodec struct {
	encoding.CodecV2
	collections rate.Sometimes
}

func newBudgetCodec() *budgetCodec {
	return &budgetCodec{CodecV2: encoding.GetCodecV2("proto"), collections: rate.Sometimes{Interval: collectAfter / 2}}
}

func (c *budgetCodec) Marshal(v any) (mem.BufferSlice, error) {
	b, ok := v.(budgeted)
	if !ok {
		return c.CodecV2.Marshal(v)
	}
	// gRPC would not give a small buffer back.
	data, err := proto.MarshalOptions{}.MarshalAppend(make([]byte, 0, gateway.LargeMessage), b.message)
	if err != nil {
		b.release()
		return nil, err
	}
	// If the call is cancelled just as the answer is queued, gRPC drops the buffer, and only the collector can tell.
	release, overdue := b.release, time.AfterFunc(collectAfter, func() { c.collections.Do(runtime.GC) })
	b.release = func() {
		overdue.Stop()
		release()
	}
	runtime.AddCleanup(&data, func(release func()) { release() }, b.release)
	return mem.BufferSlice{mem.NewBuffer(&data, b)}, nil
}
