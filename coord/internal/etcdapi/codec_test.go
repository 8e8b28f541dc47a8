package etcdapi

import (
	"context"
	"errors"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

func TestAnAnswerThatGRPCDropsGivesItsShareBack(t *testing.T) {
	t.Parallel()
	held, release := context.WithTimeout(t.Context(), writeTimeout)
	defer release()
	if _, err := newBudgetCodec().Marshal(budgeted{message: &pb.RangeResponse{Count: 1}, release: release}); err != nil {
		t.Fatal(err)
	}
	if <-held.Done(); !errors.Is(held.Err(), context.Canceled) {
		t.Error("the share was held until its client would be cut off")
	}
}
