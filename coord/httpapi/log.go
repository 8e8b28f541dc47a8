package httpapi

import (
	"context"
	"log"
	"log/slog"
	"strings"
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

// note logs a finished call if it took, or may have taken, locks away from their holders.
func (a *audit) note(c *call) {
	var record slog.Record
	failure := c.answer.Error
	switch {
	case failure != nil && failure.Code != api.CodeUnknown:
		return
	case c.kind == kindRelease && c.Release.Force:
		record = slog.NewRecord(time.Now(), slog.LevelInfo, "forced release", 0)
		record.Add("name", c.Release.Name)
		if c.Release.Tokens != nil {
			record.Add("tokens", c.Release.Tokens)
		}
		if failure == nil {
			record.Add("released", *c.answer.Released)
		}
	case c.kind == kindRevokeLease:
		record = slog.NewRecord(time.Now(), slog.LevelInfo, "lease revoked", 0)
		record.Add("lease", c.RevokeLease.Lease)
	default:
		return
	}
	if failure != nil {
		record.Add("outcome", "unknown")
	}
	record.Add("tenant", c.client.bearer.Tenant, "client", c.client.address)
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

// errorLog takes what net/http reports. Any stranger can fail a handshake, so that is no cause for a warning.
type errorLog struct{ log *slog.Logger }

func newErrorLog(to *slog.Logger) *log.Logger { return log.New(errorLog{to}, "", 0) }

func (e errorLog) Write(line []byte) (int, error) {
	level, text := slog.LevelWarn, strings.TrimSpace(string(line))
	if strings.Contains(text, "TLS handshake error") {
		level = slog.LevelDebug
	}
	e.log.Log(context.Background(), level, "trouble with a client connection", "error", text)
	return len(line), nil
}
