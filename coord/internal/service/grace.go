package service

import (
	"time"

	"rubicon/coord/internal/machine"
	"rubicon/leases"
)

// grace is the time after a restore in which nothing is granted. Only the restored node is told of it, but nodes
// may join meanwhile, so that node turns it into a pause of the replicated state, which any node may end.
type grace struct {
	until    time.Duration // as configured
	resumeAt time.Duration // zero unless the state is paused
	load     int
}

// pauseOwed is what is left of the grace while the state is not yet paused. Every operation proposed meanwhile
// carries it, so that none slips in ahead.
func (s *Service) pauseOwed() time.Duration {
	if s.grace.until == 0 || s.machine.Pause() > 0 {
		return 0
	}
	return max(s.grace.until-s.host.Now(), 0)
}

func (s *Service) notePause(now time.Duration) {
	if pause := s.machine.Pause(); pause == 0 {
		s.grace.resumeAt = 0
	} else if s.grace.resumeAt == 0 {
		s.grace.resumeAt = max(after(now, pause), s.grace.until)
	}
}

func (s *Service) keepGrace(now time.Duration) time.Duration {
	switch g := &s.grace; {
	case g.load > 0:
	case s.pauseOwed() > 0:
		s.chore(machine.ReadPrefix(""), &g.load, 1, func(bool) {})
	case g.resumeAt > now:
		return g.resumeAt
	case g.resumeAt > 0:
		s.chore(&machine.Resume{}, &g.load, 1, func(bool) {})
	}
	return leases.Never
}
