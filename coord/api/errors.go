package api

import (
	"errors"
	"fmt"
)

// Code says what kind of failure an Error is.
type Code string

// The codes.
const (
	CodeInvalid         Code = "invalid"
	CodeTooLarge        Code = "too_large"
	CodeTooMany         Code = "too_many"
	CodeUnauthenticated Code = "unauthenticated"
	CodeForbidden       Code = "forbidden"
	CodeLeaseGone       Code = "lease_gone"
	CodeNotFound        Code = "not_found"
	CodeBusy            Code = "busy"
	CodeNotHeld         Code = "not_held"
	CodeLimitMismatch   Code = "limit_mismatch"
	CodeConditionFailed Code = "condition_failed"
	CodeCompacted       Code = "compacted"
	CodeCancelled       Code = "cancelled"
	CodeInternal        Code = "internal"
	CodeUnavailable     Code = "unavailable" // it did not happen
	CodeUnknown         Code = "unknown"     // it may have happened
)

// Error is a failure as clients see it. The message says what to do.
type Error struct {
	Code    Code    `json:"code"`
	Message string  `json:"message"`
	Holders []Claim `json:"holders,omitzero"` // for busy: the first few
}

// ErrorBody is the body of every HTTP answer that is not 200.
type ErrorBody struct {
	Error *Error `json:"error"`
}

// Errorf makes an Error.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// AsError returns the Error in err's chain or, if there is none, an internal one with err's text. Nil stays nil.
func AsError(err error) *Error {
	if err == nil {
		return nil
	}
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	return &Error{Code: CodeInternal, Message: err.Error()}
}

func (e *Error) Error() string { return string(e.Code) + ": " + e.Message }

// Is makes errors of one code equal for errors.Is.
func (e *Error) Is(target error) bool {
	other, ok := target.(*Error)
	return ok && other.Code == e.Code
}
