package httpapi

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
)

// exchange is one HTTP request and its answer.
type exchange struct {
	server *Server
	w      http.ResponseWriter
	r      *http.Request
	kind   *gateway.Kind
	client *gateway.Client // nil on a route that is open to all
	lease  string          // the {id} of the path
	body   []byte          // as UTF-8
	large  bool            // the answer is
}

// readBody takes the whole body, whatever its type is said to be. release must follow, even after an error.
func (x *exchange) readBody() (release func(), err error) {
	release = func() {}
	limit := int64(x.kind.MaxBody())
	if x.r.ContentLength == 0 {
		return release, nil
	}
	tooLarge := api.Errorf(api.CodeTooLarge, "the body is over the limit of %d bytes: send less", limit)
	if x.r.ContentLength > limit {
		return release, tooLarge
	}
	var data bytes.Buffer
	read, err := data.ReadFrom(io.LimitReader(x.r.Body, api.MaxBody+1))
	if err == nil && read > api.MaxBody && read <= limit {
		reserved, failure := x.server.gateway.Requests.Reserve(x.r.Context(), int(cmp.Or(max(x.r.ContentLength, 0), limit)))
		if failure != nil {
			return release, failure
		}
		release = reserved
		_, err = data.ReadFrom(io.LimitReader(x.r.Body, limit+1-read))
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return release, invalid("the body did not arrive within %s: check Content-Length", x.server.limits.request)
	case err != nil:
		return release, invalid("the body was cut short: check Content-Length")
	case int64(data.Len()) > limit:
		return release, tooLarge
	}
	x.body, err = api.DecodeText(data.Bytes())
	if len(bytes.TrimSpace(x.body)) == 0 {
		x.body = nil
	}
	return release, err
}

// decodeBody reads a request that is all in the body. No body is an empty object.
func decodeBody[T any](x *exchange, out *T) error {
	if err := decodeQuery(x.r.URL.RawQuery); err != nil || x.body == nil {
		return err
	}
	var err error
	x.server.build(x.kind.MaxBody() > api.MaxBody && len(x.body) > gateway.LargeMessage, func() { err = decodeJSON(x.body, out) })
	return err
}

// decodeQuery reads a request that is all in the query.
func (x *exchange) decodeQuery(known ...parameter) error {
	if x.body != nil && decodeJSON(x.body, &struct{}{}) != nil {
		return invalid("%s takes no body: put the arguments in the query", x.r.Method)
	}
	return decodeQuery(x.r.URL.RawQuery, known...)
}

// Write sends a part of the answer, giving the client a limited time for each piece.
func (x *exchange) Write(data []byte) (written int, err error) {
	control := http.NewResponseController(x.w)
	for piece := range slices.Chunk(data, writePiece) {
		if err := control.SetWriteDeadline(time.Now().Add(x.server.limits.write)); err != nil {
			return written, err
		}
		n, err := x.w.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, control.Flush()
}

// writePiece is the most that is written to a client under one deadline.
const writePiece = 64 << 10

// answer sends a result. It reports whether all of it left this process.
func (x *exchange) answer(result any) (sent bool) {
	x.server.gateway.Count(x.kind, nil)
	return x.sendJSON(http.StatusOK, result)
}

func (x *exchange) refuse(failure *api.Error) {
	x.refuseAs(cmp.Or(statuses[failure.Code], http.StatusInternalServerError), failure)
}

func (x *exchange) refuseAs(status int, failure *api.Error) {
	x.server.gateway.Count(x.kind, failure)
	header := x.w.Header()
	switch failure.Code {
	case api.CodeUnauthenticated:
		header.Set("WWW-Authenticate", `Bearer realm="rubicon"`)
	case api.CodeTooMany:
		header.Set("Retry-After", "1")
	case api.CodeInternal:
		x.server.gateway.Log.Error("a request failed", "kind", x.kind.Name, "error", failure.Message)
	}
	x.sendJSON(status, api.ErrorBody{Error: failure})
}

func (x *exchange) sendJSON(status int, value any) (sent bool) {
	var body bytes.Buffer
	x.server.build(x.large, func() { encodeLine(&body, value) })
	x.w.Header().Set("Content-Type", "application/json")
	x.w.Header().Set("Content-Length", strconv.Itoa(body.Len()))
	x.w.WriteHeader(status)
	_, err := x.Write(body.Bytes())
	return err == nil
}
