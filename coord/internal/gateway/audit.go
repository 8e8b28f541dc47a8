package gateway

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"rubicon/coord/api"
)

// audit logs forced releases and revocations. They end on the node's loop, which must not wait for a log.
type audit struct {
	log     *slog.Logger
	records chan slog.Record
	dropped atomic.Uint64
}

func newAudit(log *slog.Logger) *audit {
	return &audit{log: log, records: make(chan slog.Record, 1024)}
}

// note logs a finished call if it took, or may have taken, something away from its holder.
func (a *audit) note(c *Call) {
	failure := c.Answer.Error
	if c.Kind.audit == nil || !c.Kind.in(c) || failure != nil && failure.Code != api.CodeUnknown {
		return
	}
	line, facts := c.Kind.audit(c)
	if line == "" {
		return
	}
	record := slog.NewRecord(time.Now(), slog.LevelInfo, line, 0)
	record.AddAttrs(facts...)
	if failure != nil {
		record.Add("outcome", "unknown")
	}
	record.Add("tenant", c.client.Bearer.Tenant, "client", c.client.conn.RemoteAddr().String())
	select {
	case a.records <- record:
	default:
		a.dropped.Add(1)
	}
}

func (a *audit) run(ctx context.Context) {
	for ctx.Err() == nil || len(a.records) > 0 {
		select {
		case <-ctx.Done():
		case record := <-a.records:
			if a.log.Enabled(ctx, record.Level) {
				_ = a.log.Handler().Handle(ctx, record) // there is nowhere else to report to
			}
			if lines := a.dropped.Swap(0); lines > 0 {
				a.log.Warn("the log is too slow: forced releases or revocations are missing from it", "lines", lines)
			}
		}
	}
}
