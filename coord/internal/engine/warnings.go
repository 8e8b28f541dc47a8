package engine

import (
	"log/slog"
	"time"

	"rubicon/coord/internal/replica"
)

// warningQuiet is how long a fault must stay away to count as over, so that one which comes and goes fills no log.
const warningQuiet = 10 * time.Second

// warningLog writes one line when a fault begins, and one when it is over.
type warningLog struct {
	lastSeen map[string]time.Duration // by subject
}

func (l *warningLog) update(log *slog.Logger, now time.Duration, warnings []replica.Warning) {
	if l.lastSeen == nil {
		l.lastSeen = map[string]time.Duration{}
	}
	for _, warning := range warnings {
		if _, known := l.lastSeen[warning.Subject]; !known {
			log.Warn("degraded", "cause", warning.String())
		}
		l.lastSeen[warning.Subject] = now
	}
	for subject, seen := range l.lastSeen {
		if now-seen > warningQuiet {
			log.Info("no longer degraded", "was", subject)
			delete(l.lastSeen, subject)
		}
	}
}
