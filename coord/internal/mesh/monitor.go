package mesh

import (
	"time"

	"rubicon/membership"
)

// lossWorthLogging keeps restarts and passing stalls out of the log.
const lossWorthLogging = 2 * time.Second

// monitor sends the heartbeats and feeds the detectors, for all links on one timer so that an idle node seldom wakes.
func (m *Mesh) monitor() {
	ticker := time.NewTicker(membership.BeatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			for _, report := range m.observe() {
				report()
			}
		case <-m.ctx.Done():
			return
		}
	}
}

// observe returns what there is to log, so that a slow log does not hold the lock.
func (m *Mesh) observe() (reports []func()) {
	m.mu.Lock()
	defer m.commit()
	now := time.Now()
	for id, c := range m.contacts {
		switch {
		case c.link != nil:
			c.link.Beat()
			c.pulse = c.link.Pulse()
			if c.detector.Observe(now, c.pulse); c.detector.Abandoned() {
				m.detach(c)
			}
		case c.stopDialling == nil && !m.gossip.Knows(id):
			delete(m.contacts, id)
		}
		if report := m.trackLoss(c, now); report != nil {
			reports = append(reports, report)
		}
	}
	return reports
}

// trackLoss has one line logged when a voter has been lost for more than a moment, and one when it is back.
func (m *Mesh) trackLoss(c *contact, now time.Time) (report func()) {
	name, address, since := c.voter.Name, c.address(), c.lostAt
	switch lost := c.voter.ID != "" && c.detector.Suspected(); {
	case !lost:
		if c.reported && c.voter.ID != "" {
			report = func() {
				m.log.Info("a peer is back", "peer", name, "address", address, "after", now.Sub(since).Round(time.Millisecond))
			}
		}
		c.lostAt, c.reported = time.Time{}, false
	case since.IsZero():
		c.lostAt = now
	case !c.reported && now.Sub(since) > lossWorthLogging:
		c.reported = true
		report = func() { m.log.Warn("lost a peer: it is down or cut off", "peer", name, "address", address) }
	}
	return report
}
