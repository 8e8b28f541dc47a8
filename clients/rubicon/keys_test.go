package rubicon_test

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

func valueOf(t *testing.T, keys *rubicon.Space, key string) string {
	t.Helper()
	return must(keys.Get(t.Context(), key))(t).Value
}

func TestKeysHoldAnyBytesUnderConditions(t *testing.T) {
	ctx, name := begin(t)
	client := dial(t)
	keys, key := client.Space("bytes"), name+"\xff"
	first := must(keys.Put(ctx, key, "\x00\xfe", rubicon.If(rubicon.Absent(key))))(t)
	wantError(t, errOf(keys.Put(ctx, key, "no", rubicon.If(rubicon.Absent(key)))), rubicon.ErrConditionFailed)
	wantError(t, errOf(client.Keys().Get(ctx, key)), rubicon.ErrNotFound)
	wantError(t, errOf(keys.Add(ctx, key, 1)), rubicon.ErrInvalid)

	large := strings.Repeat("\xfe", api.MaxKeyCall-1000)
	must(keys.Put(ctx, key, large, rubicon.If(rubicon.ModRevisionIs(key, first))))(t)
	wantEqual(t, "the large value came back", valueOf(t, keys, key) == large, true)
	wantError(t, errOf(keys.Put(ctx, key, large+large)), rubicon.ErrTooLarge)
	wantEqual(t, "the earlier value", must(keys.Get(ctx, key, rubicon.AtRevision(first), rubicon.Stale()))(t).Value, "\x00\xfe")

	outcome := must(keys.Txn(ctx, rubicon.Txn{
		If: []rubicon.Condition{rubicon.VersionIs(key, 1)}, Else: []rubicon.Op{rubicon.OpAdd(name+"n", -2)},
	}))(t)
	wantEqual(t, "succeeded", outcome.Succeeded, false)
	wantEqual(t, "the sum", outcome.Results[0].Entry.Value, "-2")
	wantError(t, errOf(keys.DeletePrefix(ctx, "")), rubicon.ErrInvalid)
	wantEqual(t, "deleted", must(keys.DeletePrefix(ctx, name))(t).Deleted, 2)
}

func TestOnlyAPresentHolderCanWrite(t *testing.T) {
	ctx, name := begin(t)
	client := dial(t)
	hold := must(client.Lock(ctx, name+"a", rubicon.WithNames(name+"b"), rubicon.WithTTL(longTTL)))(t)
	must(client.Keys().Put(ctx, name, "mine", rubicon.Guard(hold)))(t)
	must(dial(t).ForceRelease(ctx, name+"b"))(t)
	wantError(t, errOf(client.Keys().Put(ctx, name, "late", rubicon.Guard(hold))), rubicon.ErrNotHeld)
	wantEqual(t, "the value", valueOf(t, client.Keys(), name), "mine")
}

func TestAnAddWhoseAnswerIsLostCountsOnce(t *testing.T) {
	ctx, name := begin(t)
	var lost atomic.Bool
	r := &relay{onMessage: func(message *api.SessionMessage) bool {
		if message.Entry != nil && !lost.Swap(true) {
			*message = api.SessionMessage{ID: message.ID, Type: api.SessionError, Error: failure(api.CodeUnknown).Error}
		}
		return true
	}}
	keys := dial(t, r.to(t, endpoints[0]), r.to(t, endpoints[1])).Keys() // a slow start takes the client to the second
	wantEqual(t, "the sum", must(keys.Add(ctx, name, 5))(t).Value, "5")
	wantEqual(t, "an answer was lost", lost.Load(), true)
	wantEqual(t, "the value", valueOf(t, keys, name), "5")
}

func TestAllIsOneSnapshot(t *testing.T) {
	ctx, name := begin(t)
	keys := dial(t).Keys()
	must(keys.Txn(ctx, rubicon.Txn{Then: []rubicon.Op{rubicon.OpPut(name+"a", "1"), rubicon.OpPut(name+"b\xff", "2"), rubicon.OpPut(name+"c", "3")}}))(t)
	values := ""
	for entry, err := range keys.All(ctx, name, rubicon.PageSize(1)) {
		check(t, err)
		values += entry.Value
		must(keys.DeletePrefix(ctx, name))(t)
	}
	wantEqual(t, "the values", values, "123")
}

func TestAKeyWatchAndAMirrorMoveWithNoGapOrRepeat(t *testing.T) {
	ctx, name := begin(t)
	link := proxyTo(t, endpoints[0])
	writer, reader := dial(t).Keys(), dial(t, link.Addr(), endpoints[1]).Keys()
	must(writer.Put(ctx, name+"gone", ""))(t)
	mirror := must(reader.Mirror(ctx, name))(t)
	defer mirror.Close()
	changed, seen := mirror.Changed(), 0
	for change, err := range reader.Watch(ctx, name+"n") {
		check(t, err)
		wantEqual(t, "it is a state", change.Type == rubicon.ChangeState, seen == 0 && len(change.Events) == 0)
		for _, event := range change.Events {
			seen++
			wantEqual(t, "the count", event.Value, strconv.Itoa(seen))
		}
		if seen >= 6 {
			break
		}
		if seen == 3 {
			link.Close()
		}
		must(writer.Add(ctx, name+"n", 1))(t)
	}
	check(t, mirror.WaitFor(ctx, must(writer.Delete(ctx, name+"gone"))(t).Revision))
	receive(t, changed, "news of a change")
	entries, _ := mirror.Entries()
	wantEqual(t, "the mirror", fmt.Sprint(len(entries), entries[0].Value), "16")
	mirror.Close()
	wantError(t, mirror.Err(), rubicon.ErrStopped)
}

func TestARegistrationComesBack(t *testing.T) {
	ctx, name := begin(t)
	other := dial(t)
	keys := other.Keys()
	registration := must(dial(t).Keys().Register(ctx, name, "here", rubicon.PresenceTTL(longTTL)))(t)
	awaitIt := func() (entry rubicon.Entry) {
		eventually(t, "the key is back", func() bool {
			entry, _ = keys.Get(ctx, name)
			return entry.Value == "here"
		})
		return entry
	}
	must(keys.Delete(ctx, name))(t)
	must(other.RevokeLease(ctx, awaitIt().Lease))(t)
	awaitIt()
	successor := must(keys.Register(ctx, name, "there", rubicon.PresenceTTL(longTTL)))(t)
	wantEqual(t, "the value", valueOf(t, keys, name), "there")
	check(t, successor.Close(ctx))
	awaitIt()
	check(t, registration.Close(ctx))
	wantError(t, errOf(keys.Get(ctx, name)), rubicon.ErrNotFound)
}

func arrive(ctx context.Context, keys *rubicon.Space, name string, count int) *pending[bool] {
	return inBackground(func() (bool, error) { return true, keys.Barrier(ctx, name, count, rubicon.PresenceTTL(longTTL)) })
}

func awaitCallers(t *testing.T, keys *rubicon.Space, name string, want int) (callers []rubicon.Entry) {
	t.Helper()
	eventually(t, fmt.Sprint(want, " wait at the barrier"), func() bool {
		callers = must(keys.List(t.Context(), name+"/.barrier/callers/"))(t).Keys
		return len(callers) == want
	})
	return callers
}

func TestABarrierPassesWholeRoundsAndLeavesNothing(t *testing.T) {
	ctx, name := begin(t)
	keys := dial(t).Keys()
	passed := make(chan error, 12)
	come := func() { passed <- keys.Barrier(ctx, name, 3, rubicon.PresenceTTL(longTTL)) }
	for range 11 {
		go come()
	}
	for range 9 {
		check(t, receive(t, passed, "three rounds"))
	}
	awaitCallers(t, keys, name, 2)
	wantEqual(t, "callers beyond three rounds", len(passed), 0)
	go come()
	for range 3 {
		check(t, receive(t, passed, "the fourth round"))
	}
	wantEqual(t, "keys left", len(must(keys.List(ctx, name))(t).Keys), 0)
}

func TestWhoGivesUpOrDiesDoesNotCountAtABarrier(t *testing.T) {
	ctx, name := begin(t)
	client, doomed := dial(t), dial(t)
	keys := client.Keys()
	dead := arrive(ctx, doomed.Keys(), name, 2)
	lease := awaitCallers(t, keys, name, 1)[0].Lease
	check(t, doomed.Close())
	wantError(t, errOf(dead.result(t)), rubicon.ErrClosed)
	must(client.RevokeLease(ctx, lease))(t) // as its TTL would
	for range 2 {
		wantError(t, keys.Barrier(ctx, name, 2, rubicon.BarrierWait(0)), rubicon.ErrBusy)
	}

	first := arrive(ctx, keys, name, 2)
	must(client.RevokeLease(ctx, awaitCallers(t, keys, name, 1)[0].Lease))(t)
	awaitCallers(t, keys, name, 1) // it is alive, so it comes again
	wantError(t, keys.Barrier(ctx, name, 5, rubicon.BarrierWait(time.Minute)), rubicon.ErrLimitMismatch)
	wantEqual(t, "the first has passed alone", first.returned(), false)
	check(t, keys.Barrier(ctx, name, 2, rubicon.BarrierWait(0)))
	first.get(t)
}

func TestARefusalOfKeysCostsNoSession(t *testing.T) {
	ctx, name := begin(t)
	refusal := api.Errorf(api.CodeUnavailable, "keys cannot be used yet: node n3 runs an older release")
	r := &relay{onRequest: func(request api.SessionRequest) *api.SessionMessage {
		if request.PutKey == nil {
			return nil
		}
		return &api.SessionMessage{Type: api.SessionError, Error: refusal}
	}}
	err := errOf(dial(t, r.to(t, endpoints[0])).Keys().Put(ctx, name, ""))
	wantEqual(t, "the error", fmt.Sprint(err), refusal.Error())
	sessions, _ := r.seen()
	wantEqual(t, "sessions", sessions, 1)
}
