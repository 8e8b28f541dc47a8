package gateway

import (
	"context"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
)

func TestAFullBudgetShedsOnlyLargeMessages(t *testing.T) {
	b := newBudget()
	release, failure := b.Reserve(t.Context(), 3*budgetBytes)
	if failure != nil {
		t.Fatal(failure)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	_, refusal := b.Reserve(ctx, LargeMessage+1)
	if _, small := b.Reserve(ctx, LargeMessage); small != nil || refusal == nil || !strings.Contains(refusal.Message, "slow down") {
		t.Fatalf("a small message got %v, and a large one %v", small, refusal)
	}
	release()
	if _, failure := b.Reserve(t.Context(), budgetBytes); failure != nil {
		t.Error(failure)
	}
	// too_many would say that nothing was done, and clients would send the transaction again.
	ran := &Call{SessionRequest: api.SessionRequest{Txn: new(api.TxnRequest)}}
	if read, txn := new(Call).Withhold(refusal), ran.Withhold(refusal); read.Code != api.CodeTooMany || txn.Code != api.CodeUnknown {
		t.Errorf("a read gets %v, and a transaction %v", read, txn)
	}
}
