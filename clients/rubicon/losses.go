package rubicon

import (
	"errors"
	"maps"
	"slices"

	"rubicon/coord/api"
)

const (
	// checkWindow is how many holds are checked at a time after a move, so that other calls get through.
	checkWindow = 256
	// maxStrayLosses bounds the memory of losses that matched no hold.
	maxStrayLosses = 1024
)

type holdKey struct {
	name  string
	token uint64
}

// holdTable finds out when holds are taken away. A node pushes that news only for holds that it has granted or checked
// on the same session. All in this file needs the client's mutex.
type holdTable struct {
	byKey map[holdKey]*Hold
	// strays are losses of holds that were not in the table, perhaps because the news overtook the grant.
	strays map[holdKey]Reason
	// era rises whenever news may have been missed: a hold that was asked for in an earlier era has to be checked.
	era       uint64
	unchecked []holdKey
	checking  int
}

// track enters a new hold that was asked for in the given era. It fails if the hold is already known to be lost.
func (c *Client) track(h *Hold, era uint64) error {
	t := &c.holds
	h.keeper.attach(h)
	for name, token := range h.all() {
		t.byKey[holdKey{name, token}] = h
		if era != t.era {
			t.unchecked = append(t.unchecked, holdKey{name, token})
		}
	}
	for name, token := range h.all() {
		if reason, lost := t.strays[holdKey{name, token}]; lost {
			h.lose(name, reason)
		}
	}
	c.recheckSome()
	return h.cause
}

func (c *Client) noteLoss(lost api.Lost) {
	t := &c.holds
	key := holdKey{lost.Name, lost.Token}
	if h := t.byKey[key]; h != nil {
		if lost.Reason == ReasonExpired || lost.Reason == ReasonRevoked {
			h.keeper.lose(lost.Reason)
		}
		h.lose(lost.Name, lost.Reason)
		return
	}
	if t.strays == nil {
		t.strays = map[holdKey]Reason{}
	} else if len(t.strays) == maxStrayLosses {
		clear(t.strays)
		t.era++
	}
	t.strays[key] = lost.Reason
}

// recheckAll checks every hold on a new session.
func (c *Client) recheckAll() {
	t := &c.holds
	t.unchecked = slices.AppendSeq(make([]holdKey, 0, len(t.byKey)), maps.Keys(t.byKey))
	c.recheckSome()
}

func (c *Client) recheckSome() {
	t := &c.holds
	for len(t.unchecked) > 0 && t.checking < checkWindow && c.session != nil && c.open.Err() == nil {
		key := t.unchecked[0]
		if t.unchecked = t.unchecked[1:]; len(t.unchecked) == 0 {
			t.unchecked = nil
		}
		if t.byKey[key] != nil {
			t.checking++
			request := api.SessionRequest{Check: &api.HoldRequest{Name: key.name, Token: key.token}}
			c.start(&call{request: request, local: true, then: c.noteCheck})
		}
	}
}

func (c *Client) noteCheck(check *call) {
	t := &c.holds
	t.checking--
	key := holdKey{check.request.Check.Name, check.request.Check.Token}
	switch h := t.byKey[key]; {
	case h == nil || check.err == nil:
	case errors.Is(check.err, ErrNotHeld), errors.Is(check.err, ErrLeaseGone):
		h.lose(key.name, "")
	default:
		t.unchecked = append(t.unchecked, key) // the next inspection takes it up
		return
	}
	c.recheckSome()
}
