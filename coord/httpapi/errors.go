package httpapi

import (
	"net/http"

	"rubicon/coord/api"
)

var (
	errShuttingDown = api.Errorf(api.CodeUnavailable, "this node is shutting down: use another")
	errRevoked      = api.Errorf(api.CodeUnauthenticated, "this secret was removed from the tokens file, or its rights changed: "+
		"connect again, with a valid one")
	errSilent = api.Errorf(api.CodeTooMany, "this watch has stopped reading, or answers no pings: watch again from this cursor, on any node")
)

func invalid(format string, args ...any) error { return api.Errorf(api.CodeInvalid, format, args...) }

// interrupted is the answer to a call that the loop has been given and has not answered.
func interrupted(why string) error {
	return api.Errorf(api.CodeUnknown, "%s before the outcome was known: send the call again with the same request id, to any node", why)
}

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
	api.CodeCancelled:       http.StatusConflict,
	api.CodeInternal:        http.StatusInternalServerError,
	api.CodeUnavailable:     http.StatusServiceUnavailable,
	api.CodeUnknown:         http.StatusServiceUnavailable,
}
