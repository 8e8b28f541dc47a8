package mesh

import (
	"fmt"
	"log/slog"
	"slices"
	"time"
)

const (
	// lossWorthLogging keeps restarts and passing stalls out of the log.
	lossWorthLogging = 2 * time.Second
	// gossipRounds is about how many round trips gossip takes to find a node dead, beyond a second or two.
	gossipRounds = 60
	// A link is slow while its round trip is over twice the usual one, and slowMargin more.
	slowMargin = 100 * time.Millisecond
	// slowBecomesUsual ends the warning about a link that has changed for good.
	slowBecomesUsual = time.Hour
)

// trouble is what is wrong with the way to a voter.
type trouble uint8

const (
	sound  trouble = iota
	slow           // its round trip is far above the usual one
	lost           // it is dead, or cut off from all
	cut            // other nodes reach it
	oneWay         // so they do, and it was heard last without hearing this node
)

// reading is one look at a link.
type reading struct {
	suspected, deaf bool
	gossiped        bool // the cluster as a whole finds the peer alive
	roundTrip       time.Duration
}

// diagnosis follows the readings of one link, and names the trouble that lasts.
type diagnosis struct {
	trouble trouble
	usual   time.Duration // the shortest round trip
	deaf    bool
	// lostAt and slowAt are zero unless the link is so now.
	lostAt, slowAt time.Time
}

func (d *diagnosis) observe(now time.Time, r reading) {
	if r.suspected {
		d.observeLoss(now, r)
		return
	}
	d.lostAt, d.deaf = time.Time{}, false
	if r.roundTrip > 0 && (d.usual == 0 || r.roundTrip < d.usual || d.trouble == slow && now.Sub(d.slowAt) > slowBecomesUsual) {
		d.usual = r.roundTrip
	}
	limit := 2*d.usual + slowMargin
	if d.trouble == slow {
		limit -= slowMargin / 2 // so that a link at the limit does not flap
	} else {
		d.trouble = sound
	}
	switch {
	case r.roundTrip <= limit:
		d.trouble, d.slowAt = sound, time.Time{}
	case d.slowAt.IsZero():
		d.slowAt = now
	case now.Sub(d.slowAt) > lossWorthLogging:
		d.trouble = slow
	}
}

func (d *diagnosis) observeLoss(now time.Time, r reading) {
	if d.lostAt.IsZero() {
		d.lostAt = now
	}
	d.deaf = d.deaf || r.deaf
	switch lasted := now.Sub(d.lostAt); {
	case lasted <= lossWorthLogging:
	case !r.gossiped || lasted < 2*lossWorthLogging+gossipRounds*r.roundTrip:
		d.trouble = lost
	case d.deaf:
		d.trouble = oneWay
	default:
		d.trouble = cut
	}
}

// diagnose looks at the way to a voter, and logs when its trouble changes. The caller holds m.mu.
func (m *Mesh) diagnose(c *contact, now time.Time) {
	if c.voter.ID == "" {
		c.diagnosis = diagnosis{}
		return
	}
	before := c.diagnosis
	c.diagnosis.observe(now, reading{
		suspected: c.detector.Suspected(), deaf: c.detector.Deaf(), gossiped: m.gossip.Knows(c.voter.ID), roundTrip: c.health.RoundTrip,
	})
	if c.diagnosis.trouble == before.trouble {
		return
	}
	level, message := slog.LevelWarn, ""
	facts := []slog.Attr{slog.String("peer", c.voter.Name), slog.String("address", c.address())}
	switch c.diagnosis.trouble {
	case sound:
		level, message = slog.LevelInfo, "the link to a peer is no longer slow"
		if before.trouble != slow {
			message, facts = "a peer is back", append(facts, slog.Duration("after", rounded(now.Sub(before.lostAt))))
		}
	case slow:
		message = "the link to a peer is slow"
		facts = append(facts, slog.Duration("round_trip", rounded(c.health.RoundTrip)), slog.Duration("usual", rounded(c.diagnosis.usual)))
	case lost:
		message = "lost a peer: it is down or cut off"
	case cut:
		message = "the link to a peer is cut, though other nodes reach it"
	case oneWay:
		message = "the link to a peer works one way only: it does not hear this node"
	}
	m.log.LogAttrs(m.ctx, level, message, facts...)
}

// Warnings names the voters to which the way is bad, a sentence each.
func (m *Mesh) Warnings() (warnings []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range m.contacts {
		if warning := c.warning(m.self.Name); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	slices.Sort(warnings)
	return warnings
}

func (c *contact) warning(self string) string {
	name := c.voter.Name
	switch trouble := c.diagnosis.trouble; {
	case c.voter.ID == "":
	case c.refusesName:
		return fmt.Sprintf("%q does not admit a second node named %q: it still hears the first, or it runs an older release", name, self)
	case trouble == slow:
		return fmt.Sprintf("the link from %q to %q is slow: a round trip takes %v, and used to take %v",
			self, name, rounded(c.health.RoundTrip), rounded(c.diagnosis.usual))
	case trouble == lost:
		return fmt.Sprintf("voter %q at %s is down or cut off", name, c.address())
	case trouble == cut:
		return fmt.Sprintf("the link between %q and %q is cut, though other nodes reach both", self, name)
	case trouble == oneWay:
		return fmt.Sprintf("the link between %q and %q works one way only: %[2]q does not hear %[1]q", self, name)
	}
	return ""
}

func rounded(d time.Duration) time.Duration { return max(d.Round(time.Millisecond), time.Millisecond) }
