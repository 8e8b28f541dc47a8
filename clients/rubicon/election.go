package rubicon

import (
	"context"
	"iter"
	"time"

	"rubicon/coord/api"
)

// Election chooses one leader at a time among those who campaign, in the order in which they came. It is an exclusive
// lock whose value is the leader's message to the others, such as its address.
type Election struct {
	client *Client
	name   string
}

// Leader is who leads an election. The zero value is nobody.
type Leader struct {
	Token uint64 // higher for each new leader
	Owner string
	Value string
}

// Election returns the election that uses the lock of this name.
func (c *Client) Election(name string) *Election { return &Election{client: c, name: name} }

// Campaign waits, as [Client.Lock] does, until the caller leads.
func (e *Election) Campaign(ctx context.Context, value string, options ...Option) (*Term, error) {
	a := e.client.newAcquisition(e.name, options)
	if a.request.Mode == api.Shared || a.request.Names != nil {
		return nil, api.Errorf(api.CodeInvalid, "an election has one name and one leader: leave out Shared, WithLimit and WithNames")
	}
	a.request.Value = value
	hold, err := a.hold(ctx)
	if err != nil {
		return nil, err
	}
	return &Term{hold: hold}, nil
}

// Leader returns the present leader, or fails with [ErrNoLeader].
func (e *Election) Leader(ctx context.Context) (Leader, error) {
	lock, err := e.client.Show(ctx, e.name)
	if err != nil {
		return Leader{}, err
	}
	if len(lock.Holders) == 0 {
		return Leader{}, ErrNoLeader
	}
	return leaderOf(lock.Holders[0]), nil
}

// Observe yields the present leader, and then each new leader or value, with the zero Leader while there is none. It
// ends as [Client.Watch] does. It is news and not proof: only [Term.Context] tells a leader that it still leads.
func (e *Election) Observe(ctx context.Context) iter.Seq2[Leader, error] {
	return func(yield func(Leader, error) bool) {
		var known Leader
		first := true
		for change, err := range e.client.Watch(ctx, e.name) {
			if err != nil {
				yield(Leader{}, err)
				return
			}
			for _, leader := range leadersIn(change, known) {
				if (first || leader != known) && !yield(leader, nil) {
					return
				}
				known, first = leader, false
			}
		}
	}
}

// leadersIn returns who leads after each step of a change. It leaves out the vacancy within a direct hand-over.
func leadersIn(change Change, leader Leader) []Leader {
	if change.Type == ChangeState {
		if len(change.Locks) == 0 || len(change.Locks[0].Holders) == 0 {
			return []Leader{{}}
		}
		return []Leader{leaderOf(change.Locks[0].Holders[0])}
	}
	var leaders []Leader
	for _, event := range change.Events {
		switch {
		case event.Kind == EventAcquired, event.Kind == EventUpdated:
			leader = leaderOf(event.Claim)
			leaders = append(leaders, leader)
		case event.Kind == EventReleased && event.Token == leader.Token:
			leader = Leader{}
		}
	}
	return append(leaders, leader)
}

func leaderOf(claim Claim) Leader {
	return Leader{Token: claim.Token, Owner: claim.Owner, Value: claim.Value}
}

// Term is one leader's time in office. It renews itself until the leader resigns or loses it.
type Term struct{ hold *Hold }

// Token is the term's fencing token: see [Hold.Token].
func (t *Term) Token() uint64 { return t.hold.Token() }

// Context is cancelled when the term ends, before another can begin by expiry: see [Hold.Context].
func (t *Term) Context() context.Context { return t.hold.Context() }

// HeldUntil is like [Hold.HeldUntil].
func (t *Term) HeldUntil() time.Time { return t.hold.HeldUntil() }

// Conditions are true while the term lasts. With [If], only the leader can write a key.
func (t *Term) Conditions() []Condition { return t.hold.Conditions() }

// Proclaim replaces the leader's value, without a new election.
func (t *Term) Proclaim(ctx context.Context, value string) error { return t.hold.Update(ctx, value) }

// Resign ends the term and lets the next candidate lead: see [Hold.Unlock].
func (t *Term) Resign(ctx context.Context) error { return t.hold.Unlock(ctx) }
