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
	"sync/atomic"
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
	proxy  func(*http.Request) (*url.URL, error)
	http   *http.Client
	once   *http.Client // keeps no connection
}

func newTransport(secret string, config *tls.Config) (*transport, error) {
	t := &transport{header: http.Header{}, tls: config.Clone(), proxy: http.ProxyFromEnvironment}
	if secret = strings.TrimSpace(secret); secret != "" {
		if strings.ContainsFunc(secret, func(r rune) bool { return r < ' ' || r == 0x7f }) {
			return nil, api.Errorf(api.CodeInvalid, "the secret has a line break or another control character in it")
		}
		t.header.Set("Authorization", "Bearer "+secret)
	}
	if t.tls != nil {
		t.tls.NextProtos = nil // websockets need HTTP/1.1
	}
	t.http, t.once = t.newHTTP(true), t.newHTTP(false)
	return t, nil
}

func (t *transport) newHTTP(keepAlive bool) *http.Client {
	return &http.Client{
		Transport: &http.Transport{
			Proxy: func(r *http.Request) (*url.URL, error) { return t.proxyFor(*r.URL) },
			OnProxyConnectResponse: func(_ context.Context, _ *url.URL, _ *http.Request, response *http.Response) error {
				return tunnelError(response.StatusCode)
			},
			TLSClientConfig: t.tls, IdleConnTimeout: 30 * time.Second, DisableKeepAlives: !keepAlive,
		},
		// Nodes never redirect, and the secret must go nowhere else.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// socket is a websocket to a node.
type socket struct {
	*websocket.Conn
	tcp      *tcp.Conn // beneath any TLS
	endpoint *endpoint
	inbound  bytes.Buffer
	moving   atomic.Bool // a long message, in either direction, has made progress since this was cleared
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
	err = api.ReadPieces(&s.inbound, message, func() { s.moving.Store(true) })
	return s.inbound.Bytes(), err
}

func (t *transport) dial(ctx context.Context, e *endpoint, path string, query url.Values) (*socket, error) {
	target := e.url(path, query)
	proxy, err := t.proxyFor(target)
	if err != nil {
		return nil, err
	}
	tunnelled := proxy != nil && proxy.Scheme != "socks5"
	// The dialer does not watch for cancellation while it waits for the node's half of the handshake.
	unhook := func() bool { return true }
	var dialled *tcp.Conn
	dialer := websocket.Dialer{
		NetDialContext: func(dialCtx context.Context, network, address string) (net.Conn, error) {
			first := address
			if proxy != nil {
				first = proxy.Host
			}
			conn, err := new(net.Dialer).DialContext(dialCtx, network, first)
			if err != nil {
				return nil, err
			}
			unhook = context.AfterFunc(ctx, func() { _ = conn.Close() })
			dialled = tcp.Wrap(conn)
			if tunnelled {
				return t.tunnel(dialCtx, dialled, proxy, address)
			}
			return dialled, nil
		},
		TLSClientConfig: t.tls,
		ReadBufferSize:  8 << 10,
		WriteBufferSize: keptBuffer,
		WriteBufferPool: &writeBuffers,
	}
	if proxy != nil && !tunnelled {
		dialer.Proxy = http.ProxyURL(proxy)
	}
	target.Scheme = strings.Replace(target.Scheme, "http", "ws", 1)
	conn, response, err := dialer.DialContext(ctx, target.String(), t.header)
	if err != nil && dialled != nil {
		_ = dialled.Close() // the dialer never got it if the tunnel failed
	}
	switch {
	case !unhook():
		return nil, ctx.Err()
	case errors.Is(err, websocket.ErrBadHandshake):
		return nil, through(proxy, handshakeError(response))
	case err != nil:
		return nil, through(proxy, diagnose(err))
	}
	e.upgraded.Store(true)
	conn.SetReadLimit(maxAnswer)
	return &socket{Conn: conn, tcp: dialled, endpoint: e}, nil
}

// request returns the body of a successful answer, which the caller closes.
func (t *transport) request(ctx context.Context, client *http.Client, method string, target url.URL, body []byte) (io.ReadCloser, error) {
	proxy, err := t.proxyFor(target)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, method, target.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = t.header.Clone()
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, through(proxy, diagnose(err))
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		return nil, through(proxy, errorIn(response))
	}
	return response.Body, nil
}

// exchange sends one plain request and decodes its answer.
func exchange[T any](ctx context.Context, t *transport, client *http.Client, method string, target url.URL, body []byte) (T, error) {
	var answer T
	reply, err := t.request(ctx, client, method, target, body)
	if err != nil {
		return answer, err
	}
	defer reply.Close()
	if err := json.UnmarshalRead(io.LimitReader(reply, maxAnswer), &answer); err != nil {
		return answer, fmt.Errorf("unreadable answer: %w", err)
	}
	return answer, nil
}
