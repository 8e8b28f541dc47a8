package rubicon

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/gorilla/websocket"

	"rubicon/coord/api"
	"rubicon/coord/tcp"
)

const (
	// maxAnswer bounds one message from a node. A page of locks with full queues is the largest.
	maxAnswer = 256 << 20
	// keptBuffer is the largest buffer that a connection keeps between messages.
	keptBuffer = 64 << 10
)

// writeBuffers is shared by all sockets, which need one only while they write.
var writeBuffers sync.Pool

// transport opens sockets and sends plain requests, with the client's credentials.
type transport struct {
	header http.Header
	tls    *tls.Config
	http   *http.Client
}

func newTransport(secret string, config *tls.Config) (*transport, error) {
	t := &transport{header: http.Header{}, tls: config.Clone()}
	if secret = strings.TrimSpace(secret); secret != "" {
		if strings.ContainsFunc(secret, func(r rune) bool { return r < ' ' || r == 0x7f }) {
			return nil, api.Errorf(api.CodeInvalid, "the secret has a line break or another control character in it")
		}
		t.header.Set("Authorization", "Bearer "+secret)
	}
	if t.tls != nil {
		t.tls.NextProtos = nil // websockets need HTTP/1.1
	}
	t.http = &http.Client{
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: t.tls, IdleConnTimeout: 30 * time.Second},
		// Nodes never redirect, and the secret must go nowhere else.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return t, nil
}

// socket is a websocket to a node.
type socket struct {
	*websocket.Conn
	tcp      *tcp.Conn // beneath any TLS
	endpoint *endpoint
	inbound  bytes.Buffer
}

// hangUp closes the socket at once. Closing TLS in good order could wait for a node that is paused.
func (s *socket) hangUp() { _ = s.tcp.Close() }

// receive returns the next message, which is valid until the next call.
func (s *socket) receive() ([]byte, error) {
	if s.inbound.Cap() > keptBuffer {
		s.inbound = bytes.Buffer{}
	}
	s.inbound.Reset()
	_, message, err := s.NextReader()
	if err != nil {
		return nil, err
	}
	_, err = s.inbound.ReadFrom(message)
	return s.inbound.Bytes(), err
}

func (t *transport) dial(ctx context.Context, e *endpoint, path string, query url.Values) (*socket, error) {
	// The dialer does not watch for cancellation while it waits for the node's half of the handshake.
	unhook := func() bool { return true }
	var dialled *tcp.Conn
	dialer := websocket.Dialer{
		NetDialContext: func(dialCtx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(dialCtx, network, address)
			if err != nil {
				return nil, err
			}
			unhook = context.AfterFunc(ctx, func() { _ = conn.Close() })
			dialled = tcp.Wrap(conn)
			return dialled, nil
		},
		Proxy:           http.ProxyFromEnvironment,
		TLSClientConfig: t.tls,
		ReadBufferSize:  8 << 10,
		WriteBufferSize: keptBuffer,
		WriteBufferPool: &writeBuffers,
	}
	target := e.url(path, query)
	target.Scheme = strings.Replace(target.Scheme, "http", "ws", 1)
	conn, response, err := dialer.DialContext(ctx, target.String(), t.header)
	switch {
	case !unhook():
		return nil, ctx.Err()
	case errors.Is(err, websocket.ErrBadHandshake):
		return nil, errorIn(response)
	case err != nil:
		return nil, rootCause(err)
	}
	conn.SetReadLimit(maxAnswer)
	return &socket{Conn: conn, tcp: dialled, endpoint: e}, nil
}

// request returns the body of a successful answer, which the caller closes.
func (t *transport) request(ctx context.Context, method string, target url.URL, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, target.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = t.header.Clone()
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	response, err := t.http.Do(request)
	if err != nil {
		return nil, rootCause(err)
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		return nil, errorIn(response)
	}
	return response.Body, nil
}

// exchange sends one plain request and decodes its answer.
func exchange[T any](ctx context.Context, t *transport, method string, target url.URL, body []byte) (T, error) {
	var answer T
	reply, err := t.request(ctx, method, target, body)
	if err != nil {
		return answer, err
	}
	defer reply.Close()
	if err := json.UnmarshalRead(io.LimitReader(reply, maxAnswer), &answer); err != nil {
		return answer, fmt.Errorf("unreadable answer: %w", err)
	}
	return answer, nil
}

// errorIn returns the error that a node put in a response. Other servers' words are not repeated.
func errorIn(response *http.Response) error {
	var body api.ErrorBody
	err := json.UnmarshalRead(io.LimitReader(response.Body, api.MaxBody), &body)
	if err == nil && body.Error != nil && body.Error.Code != "" {
		return body.Error
	}
	hint := "is this a node's client port?"
	if response.StatusCode == http.StatusBadRequest {
		hint = "does it expect https?"
	}
	return fmt.Errorf("HTTP status %d, and not from a Rubicon node: %s", response.StatusCode, hint)
}

// rootCause drops the layers of a network error that only repeat the address.
func rootCause(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		return request.Err
	}
	return err
}
