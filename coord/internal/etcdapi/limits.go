package etcdapi

import (
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/mvcc"
)

const (
	// maxRequest bounds a request that writes, and maxMessage any other. Both are etcd's.
	maxRequest = api.MaxKeyCall
	maxMessage = maxRequest + 512<<10
	// maxJSONBody has room for a message in base64. It also bounds all the requests of one stream together.
	maxJSONBody  = 2 * maxMessage
	maxJSONDepth = 4 * mvcc.MaxOps
	maxAnswer    = 512 << 20
	// A sort holds all the entries of its range, whatever the limit. Those of largeSort entries or more take turns.
	largeSort, maxLargeSorts = 1024, 2

	maxCallsPerConnection = 8192
	// maxStrangerCalls bounds the calls that need no secret, on a connection that has not shown one.
	maxStrangerCalls     = 16
	maxLongCalls         = 50_000
	maxRenewalsPerStream = 256
	maxWatchersPerStream = api.MaxWatchers
	maxWatchRange        = 2*mvcc.MaxKey + 2

	// progressInterval is far below etcd's ten minutes, so that an idle watcher never resumes from compacted history.
	progressInterval = 5 * time.Second
)

var (
	errAnswerTooLarge   = status.Errorf(codes.ResourceExhausted, "rubicon: an answer may have %d MiB: read in pages, with limit; any write has been done", maxAnswer>>20)
	errAnswerWithheld   = status.Error(codes.ResourceExhausted, "rubicon: this node has too many large answers under way to send this one; any write has been done")
	errTooManyWatchers  = status.Errorf(codes.ResourceExhausted, "rubicon: a stream may have %d watchers: cancel those that have ended", maxWatchersPerStream)
	errTooManyLongCalls = status.Errorf(codes.ResourceExhausted, "rubicon: this node has its limit of %d streams and waits: use another", maxLongCalls)
	errLongWatchRange   = status.Errorf(codes.InvalidArgument, "rubicon: %v", mvcc.ErrLongKey)
)
