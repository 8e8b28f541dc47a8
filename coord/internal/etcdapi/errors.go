package etcdapi

import (
	"context"
	"errors"
	"strings"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/port"
	"rubicon/coord/internal/replica"
)

var errDenied = rpctypes.ErrGRPCPermissionDenied

// refusals has etcd's error for each that the store has too. Clients match them by their text.
var refusals = map[error]error{
	mvcc.ErrCompacted: rpctypes.ErrGRPCCompacted, mvcc.ErrFuture: rpctypes.ErrGRPCFutureRev,
	mvcc.ErrLeaseNotFound: rpctypes.ErrGRPCLeaseNotFound, keyops.ErrLeaseExists: rpctypes.ErrGRPCLeaseExist,
	mvcc.ErrKeyNotFound: rpctypes.ErrGRPCKeyNotFound, mvcc.ErrQuota: rpctypes.ErrGRPCNoSpace,
	mvcc.ErrTooManyOps: rpctypes.ErrGRPCTooManyOps, mvcc.ErrDuplicateKey: rpctypes.ErrGRPCDuplicateKey,
	mvcc.ErrEmptyKey: rpctypes.ErrGRPCEmptyKey,
}

// refusal puts an error of the store in etcd's terms. Nil stays nil.
func refusal(err error) error {
	if err == nil {
		return nil
	}
	for ours, theirs := range refusals {
		if errors.Is(err, ours) {
			return theirs
		}
	}
	return status.Error(codes.InvalidArgument, "rubicon: "+err.Error())
}

// translate puts a failure of the node in etcd's terms.
func (s *space) translate(ctx context.Context, err error) error {
	failure, ours := errors.AsType[*api.Error](err)
	switch {
	case errors.Is(err, replica.ErrUnavailable):
		return errNoMajority(ctx)
	case ctx.Err() != nil && !ours:
		return endOf(ctx)
	case !ours:
		return status.Error(codes.Internal, "rubicon: "+err.Error())
	case failure == port.ErrShuttingDown:
		return rpctypes.ErrGRPCStopped
	}
	switch failure.Code {
	case api.CodeUnknown:
		return rpctypes.ErrGRPCTimeout
	case api.CodeUnavailable:
		if s.gateway.NotReady() != nil {
			return errNoMajority(ctx)
		}
		return status.Error(codes.Unavailable, "rubicon: "+failure.Message)
	case api.CodeTooMany:
		if strings.Contains(failure.Message, "slow down") {
			return rpctypes.ErrGRPCRequestTooManyRequests
		}
		return status.Error(codes.ResourceExhausted, "rubicon: "+failure.Message)
	case api.CodeForbidden:
		return errDenied
	case api.CodeLeaseGone:
		return rpctypes.ErrGRPCLeaseNotFound
	case api.CodeTooLarge:
		return rpctypes.ErrGRPCRequestTooLarge
	case api.CodeInvalid:
		return status.Error(codes.InvalidArgument, "rubicon: "+failure.Message)
	}
	return status.Error(codes.Internal, "rubicon: "+failure.Message)
}

// errNoMajority says "no leader" only to a caller that asked for one, as etcd does. To etcd's client that is the end of
// a watch, whereas after any other such failure it resumes the watch on another node.
func errNoMajority(ctx context.Context) error {
	if callerOf(ctx).requiresLeader {
		return rpctypes.ErrGRPCNoLeader
	}
	return rpctypes.ErrGRPCTimeout
}

// endOf says why a call's context has ended.
func endOf(ctx context.Context) error {
	cause := context.Cause(ctx)
	if _, ok := status.FromError(cause); ok {
		return cause
	}
	return status.FromContextError(cause).Err()
}
