package mesh

import (
	"sync"
	"time"
)

const (
	throttlePeriod = time.Minute
	maxSubjects    = 16
)

// throttle lets one warning a minute through on each subject, and only so many subjects.
type throttle struct {
	mu     sync.Mutex
	since  time.Time
	warned map[string]bool
}

func (t *throttle) allow(subject string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.since) > throttlePeriod {
		t.since, t.warned = time.Now(), map[string]bool{}
	}
	if t.warned[subject] || len(t.warned) == maxSubjects {
		return false
	}
	t.warned[subject] = true
	return true
}
