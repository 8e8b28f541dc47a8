package httpapi

import (
	"context"
	"log"
	"log/slog"
	"net/http"
	"strings"

	"rubicon/coord/api"
)

func invalid(format string, args ...any) error { return api.Errorf(api.CodeInvalid, format, args...) }

var statuses = map[api.Code]int{
	api.CodeInvalid:         http.StatusBadRequest,
	api.CodeTooLarge:        http.StatusRequestEntityTooLarge,
	api.CodeTooMany:         http.StatusTooManyRequests,
	api.CodeUnauthenticated: http.StatusUnauthorized,
	api.CodeForbidden:       http.StatusForbidden,
	api.CodeLeaseGone:       http.StatusNotFound,
	api.CodeNotFound:        http.StatusNotFound,
	api.CodeBusy:            http.StatusConflict,
	api.CodeNotHeld:         http.StatusConflict,
	api.CodeLimitMismatch:   http.StatusConflict,
	api.CodeConditionFailed: http.StatusConflict,
	api.CodeCompacted:       http.StatusGone,
	api.CodeCancelled:       http.StatusConflict,
	api.CodeInternal:        http.StatusInternalServerError,
	api.CodeUnavailable:     http.StatusServiceUnavailable,
	api.CodeUnknown:         http.StatusServiceUnavailable,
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
