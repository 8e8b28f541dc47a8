package engine

import (
	"fmt"
	"time"

	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

const (
	seatInterval = 250 * time.Millisecond
	// A change holds up renewals for about eight syncs, and their holders stop well before their leases end.
	// Under riskySync, the default TTL outlasts that.
	riskySync, syncsAtRisk = 500 * time.Millisecond, 16
	// seatPatience is how long holders' locks come before a voter's return.
	seatPatience = 5 * time.Minute
)

// putOff is a seat that waits for faster disks.
type putOff struct {
	heir         membership.Member
	epoch        uint64
	since, until time.Duration
}

// returnSeats gives a voter that has lost its data its seat back, by an ordinary change of the voters. Every voter
// tries, and the first change to be applied ends the others.
func (v voters) returnSeats() error {
	ticker := time.NewTicker(seatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-v.loop.ctx.Done():
			return nil
		case <-ticker.C:
		}
		if len(v.mesh.Successions()) > 0 {
			_ = v.loop.onLoop(v.loop.ctx, v.proposeSeats) // the loop has yet to start, or has ended
		}
	}
}

func (v voters) proposeSeats() {
	for _, s := range v.mesh.Successions() {
		if v.putsOff(s.Heir) {
			return
		}
		change := replica.Change{Add: s.Heir.Name, Remove: s.Voter.Name, Holder: s.Voter.ID, Address: s.Heir.Address}
		if v.replica.Now() >= v.grace && v.replica.ProposeChange(change) == nil {
			v.config.Logger.Info("proposing to give a node that lost its data its seat back", "peer", s.Heir.Name, "address", s.Heir.Address)
		}
	}
}

// putsOff reports whether a change would now cost holders their locks, and has not waited long for that reason.
func (s *status) putsOff(heir membership.Member) bool {
	now, sync := s.replica.Now(), s.replica.MajoritySyncWith(heir.ID)
	if sync < riskySync || !s.service.LeaseDueWithin(syncsAtRisk*sync) {
		return false
	}
	if epoch := s.replica.Roster().Epoch; epoch != s.seat.epoch {
		s.seat = putOff{epoch: epoch, since: now}
	}
	if now-s.seat.since >= seatPatience {
		return false
	}
	s.seat.heir, s.seat.until = heir, now+4*seatInterval
	return true
}

func (p putOff) warning() replica.Warning {
	return replica.Warning{
		Subject: fmt.Sprintf("%q waits for faster disks to take its seat back", p.heir.Name),
		Detail: fmt.Sprintf("the change could now cost holders their locks; it is made all the same after %v, "+
			"or by `rubicon member replace %s %[2]s`", seatPatience, p.heir.Name),
	}
}
