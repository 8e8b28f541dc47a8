package chaos

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
)

const ms = time.Millisecond

var (
	testGroup = group{"a", "b"}
	onA       = []string{"a"}
)

// The calls below take a millisecond from the given one, and leases last a second.

func at(start time.Duration, c call) *call {
	c.Start, c.Sent, c.End, c.TTL = start*ms, start*ms, (start+1)*ms, time.Second
	if c.Lease == "" {
		c.Lease = c.Owner
	}
	return &c
}

func granted(start time.Duration, owner string, token uint64) *call {
	return at(start, call{Kind: kindAcquire, Names: onA, Owner: owner, Tokens: []uint64{token}})
}

func refused(start time.Duration, owner string, code api.Code) *call {
	return at(start, call{Kind: kindAcquire, Names: onA, Owner: owner, Code: code})
}

func released(start time.Duration, owner string, token uint64) *call {
	return at(start, call{Kind: kindRelease, Names: onA, Owner: owner, Tokens: []uint64{token}, Released: true})
}

func onHold(start time.Duration, k kind, owner string, token uint64) *call {
	return at(start, call{Kind: k, Names: onA, Owner: owner, Tokens: []uint64{token}})
}

func shown(start time.Duration, claims ...api.Claim) *call {
	lock := api.Lock{Name: "a"}
	for _, c := range claims {
		if c.Token != 0 {
			lock.Holders = append(lock.Holders, c)
		} else {
			lock.Waiters = append(lock.Waiters, c)
		}
	}
	return at(start, call{Kind: kindShow, Names: onA, Locks: []api.Lock{lock}})
}

func seen(owner string, token uint64) api.Claim { return api.Claim{Owner: owner, Token: token} }

func (c *call) with(edit func(*call)) *call { edit(c); return c }
func (c *call) waitingUntil(end time.Duration) *call {
	return c.with(func(c *call) { c.Wait, c.End = 500*ms, end*ms })
}
func (c *call) sharing(limit int) *call {
	return c.with(func(c *call) { c.Shared, c.Limit = true, limit })
}
func (c *call) on(names ...string) *call    { return c.with(func(c *call) { c.Names = names }) }
func (c *call) under(lease string) *call    { return c.with(func(c *call) { c.Lease = lease }) }
func (c *call) failing(code api.Code) *call { return c.with(func(c *call) { c.Code = code }) }

func historyOf(calls ...*call) *history { return &history{Groups: []group{testGroup}, Calls: calls} }

func wantProblem(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want a problem with %q", err, text)
	}
}

// Each case is a common start, an end that is right, and one that is wrong.
func TestModelTellsRightFromWrong(t *testing.T) {
	type calls = []*call
	x := granted(0, "x", 5)
	revoke := at(10, call{Kind: kindRevoke, Lease: "L"})
	update := onHold(10, kindUpdate, "x", 5).with(func(c *call) { c.Value = "new" })
	force := at(10, call{Kind: kindForce, Names: onA, Released: true})
	for name, test := range map[string]struct{ start, right, wrong calls }{
		"two holders":   {calls{x}, calls{refused(10, "y", api.CodeBusy)}, calls{granted(10, "y", 6)}},
		"falling token": {calls{x, released(10, "x", 5)}, calls{granted(20, "y", 6)}, calls{granted(20, "y", 4)}},
		"reused token":  {calls{x, released(10, "x", 5)}, calls{granted(20, "y", 6)}, calls{granted(20, "y", 5)}},
		"stale read":    {calls{x, released(10, "x", 5)}, calls{shown(20)}, calls{shown(20, seen("x", 5))}},
		"lost grant":    {calls{x}, calls{shown(10, seen("x", 5))}, calls{shown(10)}},
		"stale value":   {calls{x, update}, calls{shown(20, api.Claim{Owner: "x", Token: 5, Value: "new"})}, calls{shown(20, seen("x", 5))}},
		"stale check": {
			calls{x, force}, calls{onHold(20, kindCheck, "x", 5).failing(api.CodeNotHeld)}, calls{onHold(20, kindCheck, "x", 5)},
		},
		"busy though free": {calls{x, released(10, "x", 5)}, nil, calls{refused(20, "y", api.CodeBusy)}},
		"queue jump": {
			calls{x, shown(20, seen("x", 5), seen("y", 0)), released(40, "x", 5)},
			calls{granted(10, "y", 6).waitingUntil(45), released(50, "y", 6), granted(30, "z", 7).waitingUntil(55)},
			calls{granted(30, "z", 6).waitingUntil(45), released(50, "z", 6), granted(10, "y", 7).waitingUntil(55)},
		},
		"shared passes a waiter": {
			calls{granted(0, "x", 5).sharing(0), refused(10, "y", api.CodeBusy).waitingUntil(600),
				shown(20, api.Claim{Owner: "x", Token: 5, Mode: api.Shared}, seen("y", 0))},
			calls{granted(700, "z", 6).sharing(0)}, calls{granted(30, "z", 6).sharing(0)},
		},
		"semaphore overfull": {
			calls{granted(0, "x", 5).sharing(2), granted(10, "y", 6).sharing(2)},
			calls{refused(20, "z", api.CodeBusy).sharing(2)}, calls{granted(20, "z", 7).sharing(2)},
		},
		"other limit": {
			calls{granted(0, "x", 5).sharing(2)}, calls{refused(10, "y", api.CodeLimitMismatch).sharing(0)}, calls{granted(10, "y", 6).sharing(0)},
		},
		"half of two names": {
			calls{x, refused(10, "y", api.CodeBusy).on("b", "a")}, calls{granted(20, "z", 1).on("b")}, calls{refused(20, "z", api.CodeBusy).on("b")},
		},
		"early expiry":    {calls{x}, calls{granted(1001, "y", 6)}, calls{granted(990, "y", 6)}},
		"renewal ignored": {calls{x, onHold(500, kindRenew, "x", 5)}, calls{granted(1501, "y", 6)}, calls{granted(1490, "y", 6)}},
		"early timeout": {
			calls{x}, calls{refused(10, "y", api.CodeBusy).waitingUntil(520)}, calls{refused(10, "y", api.CodeBusy).waitingUntil(400)},
		},
		"cancelled by nobody": {
			calls{x, refused(5, "y", api.CodeCancelled).waitingUntil(20)}, calls{at(10, call{Kind: kindCancel, Names: onA, Owner: "y"})}, nil,
		},
		"granted after its cancel": {
			calls{at(0, call{Kind: kindCancel, Names: onA, Owner: "x"})}, calls{refused(10, "x", api.CodeCancelled)}, calls{granted(10, "x", 5)},
		},
		"held on a revoked lease": {calls{granted(0, "x", 5).under("L"), revoke}, calls{shown(20)}, calls{shown(20, seen("x", 5))}},
		"unknown may happen late, but once": {
			calls{refused(0, "x", api.CodeUnknown), shown(10), shown(20, seen("x", 5)), shown(30)}, nil, calls{shown(40, seen("x", 5))},
		},
		"unavailable did not happen": {calls{refused(0, "x", api.CodeUnavailable)}, calls{shown(10)}, calls{shown(10, seen("x", 5))}},
		"only a repeat finds its work done": {
			calls{x},
			calls{released(10, "x", 5).with(func(c *call) { c.Released, c.Repeated = false, true })},
			calls{released(10, "x", 5).with(func(c *call) { c.Released = false })},
		},
		"late copy harms a later holder": {
			calls{x, force, granted(20, "y", 6)}, calls{shown(30, seen("y", 6))}, calls{shown(30)},
		},
	} {
		t.Run(name, func(t *testing.T) {
			if err := historyOf(append(test.right, test.start...)...).check(); err != nil {
				t.Errorf("the right history: %v", err)
			}
			wantProblem(t, historyOf(append(test.wrong, test.start...)...).check(), "not linearizable")
		})
	}
}

func TestLeasesLastAndStayGone(t *testing.T) {
	grant := at(0, call{Kind: kindGrantLease, Lease: "L"})
	renew := func(start time.Duration) *call { return at(start, call{Kind: kindRenewLease, Lease: "L"}) }
	if err := historyOf(grant, renew(500), renew(1500).failing(api.CodeLeaseGone)).check(); err != nil {
		t.Error(err)
	}
	wantProblem(t, historyOf(grant, renew(500), renew(1400).failing(api.CodeLeaseGone)).check(), "ended early")
	wantProblem(t, historyOf(grant, at(10, call{Kind: kindRevoke, Lease: "L"}), renew(20)).check(), "came back")
}

func TestSearchThatRunsOutOfTimeFails(t *testing.T) {
	// Every order of these waiters must be tried before the read can be ruled out.
	calls := []*call{granted(0, "x", 5), shown(600, seen("nobody", 9))}
	for _, owner := range "ABCDEFGHIJKLMNOP" {
		calls = append(calls, refused(10, string(owner), api.CodeBusy).waitingUntil(700))
	}
	wantProblem(t, checkGroup(historyOf(calls...), testGroup, 10*ms), "could not be checked")
}

func TestFailingHistoryIsSavedWithItsPicture(t *testing.T) {
	h, dir := historyOf(granted(0, "x", 5), granted(10, "intruder", 6)), t.TempDir()
	h.Faults = []note{{5 * ms, "pause [n2]"}}
	wantProblem(t, h.check(), "by intruder")
	if err := h.save(dir); err != nil {
		t.Fatal(err)
	}
	for _, file := range []string{"history.json", "group0.html"} {
		text, err := os.ReadFile(filepath.Join(dir, file))
		if err != nil || !strings.Contains(string(text), "intruder") || !strings.Contains(string(text), "pause [n2]") {
			t.Errorf("%s lacks the call or the fault (%v)", file, err)
		}
	}
}

func TestCounterFindsLostUpdatesAndOvertakenHolders(t *testing.T) {
	race := func(first, second uint64, firstTrustedUntil time.Time) *counter {
		c := &counter{}
		a, _ := c.read(first, firstTrustedUntil)
		b, _ := c.read(second, time.Time{})
		c.write(first, firstTrustedUntil, a+1)
		c.write(second, time.Time{}, b+1)
		return c
	}
	if c := race(1, 2, time.Now()); c.check() != nil || c.value != 1 || c.refused != 1 {
		t.Errorf("after a stale write: value %d, %d refused, %v", c.value, c.refused, c.check())
	}
	wantProblem(t, race(1, 1, time.Time{}).check(), "lost updates")
	wantProblem(t, race(1, 2, time.Now().Add(time.Hour)).check(), "is trusted")
}
