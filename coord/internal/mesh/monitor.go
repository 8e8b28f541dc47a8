package mesh

import (
	"time"

	"rubicon/membership"
)

// monitor sends the heartbeats and feeds the detectors, for all links on one timer so that an idle node seldom wakes.
func (m *Mesh) monitor() {
	ticker := time.NewTicker(membership.BeatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			m.observe()
		case <-m.ctx.Done():
			return
		}
	}
}

func (m *Mesh) observe() {
	m.mu.Lock()
	defer m.commit()
	now := time.Now()
	for id, c := range m.contacts {
		switch {
		case c.link != nil:
			c.link.Beat()
			c.health = c.link.Pulse()
			if c.detector.Observe(now, c.health); c.detector.Abandoned() {
				m.detach(c)
			}
		case c.stopDialling == nil && !m.gossip.Knows(id):
			delete(m.contacts, id)
		}
		m.checkName(c)
		m.diagnose(c, now)
	}
}
