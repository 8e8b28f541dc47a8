package httpapi

import (
	"fmt"
	"slices"
	"testing"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
	"rubicon/coord/internal/port"
)

func answered(id uint64, m api.SessionMessage) *gateway.Call {
	m.Type, m.ID = api.SessionResult, id
	c := &gateway.Call{SessionRequest: api.SessionRequest{ID: id}, Answer: m}
	if m.Leases != nil {
		c.Entries = len(m.Leases.Leases)
	}
	return c
}

func TestUnreadListingsAreBoundedAndTheErrorComesLast(t *testing.T) {
	o := newOutbox(api.MaxCallsPerSession)
	crowded := api.SessionMessage{Leases: &api.LeasePage{Leases: make([]api.Lease, api.MaxUnreadEntries)}}
	o.putAnswer(answered(1, crowded))
	o.putAnswer(answered(2, crowded))
	o.end(port.ErrShuttingDown)
	o.putAnswer(answered(3, api.SessionMessage{Hold: new(api.Hold)}))
	letters, _, _ := o.take()
	var got []string
	for _, l := range letters {
		if got = append(got, fmt.Sprint(l.message.ID)); l.message.Error != nil {
			got = append(got, string(l.message.Error.Code))
		}
	}
	if want := []string{"1", "2", "too_many", "3", "0", "unavailable"}; !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

// To give back a grant that the client may have heard of would make two holders.
func TestOnlyGrantsThatNeverLeftAreGivenBack(t *testing.T) {
	o := newOutbox(api.MaxCallsPerSession)
	sent, unsent := answered(1, api.SessionMessage{Grant: new(api.Grant)}), answered(2, api.SessionMessage{Grant: new(api.Grant)})
	o.putAnswer(sent)
	_, _, _ = o.take()
	o.abandon()
	o.putAnswer(unsent)
	if letters, _, _ := o.take(); letters != nil || !slices.Equal(o.unsentGrants(), []*gateway.Call{unsent}) {
		t.Fatalf("%v are still to be sent, and %v to be given back", letters, o.unsentGrants())
	}
}
