package etcdapi

import (
	"context"
	"errors"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"rubicon/coord/internal/etcdapi/recipepb"
	"rubicon/coord/internal/keys/mvcc"
)

var (
	errSessionExpired = errors.New("mutex: session is expired")
	errNotLeader      = errors.New("election: not leader")
	errNoLeader       = errors.New("election: no leader")
	errNoLeaderKey    = errors.New(`"leader" field must be provided`)
)

// recipes are etcd's Lock and Election services.
type recipes struct {
	*space
	calls *longCalls
}

// recipeError words an error as these services do. In etcd they are clients of the store, and pass on its errors'
// texts without their codes. Here those keep theirs that tell a client to try again.
func recipeError(err, ifGone error) error {
	switch code := status.Code(err); {
	case errors.Is(err, errOutOfQueue):
		return ifGone
	case code == codes.InvalidArgument || code == codes.NotFound || code == codes.PermissionDenied:
		return errors.New(rpctypes.ErrorDesc(err))
	}
	return err
}

func (s recipes) Lock(ctx context.Context, r recipepb.Message) (recipepb.Message, error) {
	ctx, end, err := s.calls.begin(ctx)
	if err != nil {
		return recipepb.Message{}, err
	}
	defer end()
	q := s.queue(r.Bytes("name"))
	c, _, revision, err := q.join(ctx, r.Int("lease"), "")
	if err == nil {
		revision, err = q.awaitTurn(ctx, c)
	}
	return s.response("v3lockpb.LockResponse", revision).WithBytes("key", bytesOf(c.key)), recipeError(err, errSessionExpired)
}

func (s recipes) Unlock(ctx context.Context, r recipepb.Message) (recipepb.Message, error) {
	deleted, err := kvService{space: s.space}.DeleteRange(ctx, &pb.DeleteRangeRequest{Key: r.Bytes("key")})
	return s.response("v3lockpb.UnlockResponse", deleted.GetHeader().GetRevision()), recipeError(err, nil)
}

func (s recipes) Campaign(ctx context.Context, r recipepb.Message) (recipepb.Message, error) {
	ctx, end, err := s.calls.begin(ctx)
	if err != nil {
		return recipepb.Message{}, err
	}
	defer end()
	q, value := s.queue(r.Bytes("name")), string(r.Bytes("value"))
	c, old, revision, err := q.join(ctx, r.Int("lease"), value)
	if err == nil && old.Exists() && old.Value != value {
		_, err = q.proclaim(ctx, c, value)
	}
	if err == nil {
		_, err = q.awaitTurn(ctx, c)
	}
	leader := recipepb.New("v3electionpb.LeaderKey").WithBytes("name", r.Bytes("name")).WithBytes("key", bytesOf(c.key)).
		WithInt("rev", c.created).WithInt("lease", c.lease)
	return s.response("v3electionpb.CampaignResponse", revision).With("leader", leader), recipeError(err, errNotLeader)
}

func (s recipes) leaderOf(r recipepb.Message) (queue, contender, error) {
	leader, ok := r.Part("leader")
	if !ok {
		return queue{}, contender{}, errNoLeaderKey
	}
	return s.queue(leader.Bytes("name")), contender{string(leader.Bytes("key")), leader.Int("rev"), leader.Int("lease")}, nil
}

func (s recipes) Proclaim(ctx context.Context, r recipepb.Message) (recipepb.Message, error) {
	q, c, err := s.leaderOf(r)
	if err != nil {
		return recipepb.Message{}, err
	}
	revision, err := q.proclaim(ctx, c, string(r.Bytes("value")))
	return s.response("v3electionpb.ProclaimResponse", revision), recipeError(err, errNotLeader)
}

func (s recipes) Resign(ctx context.Context, r recipepb.Message) (recipepb.Message, error) {
	q, c, err := s.leaderOf(r)
	if err != nil {
		return recipepb.Message{}, err
	}
	revision, err := q.leave(ctx, c)
	return s.response("v3electionpb.ResignResponse", revision), recipeError(err, nil)
}

func (s recipes) Leader(ctx context.Context, r recipepb.Message) (recipepb.Message, error) {
	leader, revision, err := s.queue(r.Bytes("name")).first(ctx)
	if err == nil && !leader.Exists() {
		err = errNoLeader
	}
	return s.leaderResponse(leader, revision), recipeError(err, nil)
}

func (s recipes) Observe(r recipepb.Message, stream grpc.ServerStream) error {
	return s.calls.stream(stream, func(ctx context.Context) error {
		return s.queue(r.Bytes("name")).observe(ctx, func(leader mvcc.Entry, revision int64) error {
			return stream.SendMsg(s.leaderResponse(leader, revision))
		})
	})
}

func (s recipes) leaderResponse(leader mvcc.Entry, revision int64) recipepb.Message {
	return s.response("v3electionpb.LeaderResponse", revision).With("kv", keyValue(leader))
}

func (s recipes) response(name string, revision int64) recipepb.Message {
	return recipepb.New(name).With("header", s.header(revision))
}
