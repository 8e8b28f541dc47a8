package rubicon

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"

	"rubicon/coord/api"
)

// proxyFor returns the proxy on the way to a node, with its port, or nil.
func (t *transport) proxyFor(target url.URL) (*url.URL, error) {
	proxy, err := t.proxy(&http.Request{URL: &target})
	if err != nil { // its text may have a password
		return nil, setupError("HTTP_PROXY or HTTPS_PROXY cannot be used: correct it, or list the node in NO_PROXY")
	}
	if proxy == nil {
		return nil, nil
	}
	full, port := *proxy, "80"
	switch proxy.Scheme {
	case "http":
	case "https":
		port = "443"
	case "socks5", "socks5h": // as in net/http, both leave names to the proxy
		full.Scheme, port = "socks5", "1080"
	default:
		return nil, setupError(fmt.Sprintf("the proxy %s is not http, https, socks5 or socks5h", proxy.Host))
	}
	full.Host = net.JoinHostPort(proxy.Hostname(), cmp.Or(proxy.Port(), port))
	return &full, nil
}

// through names the proxy, if there is one, in an error that is not a node's own.
func through(proxy *url.URL, err error) error {
	if proxy == nil || codeOf(err) != "" {
		return err
	}
	return fmt.Errorf("through the proxy %s: %w", proxy.Host, err)
}

// tunnel asks an HTTP proxy for a way to address. The websocket library's own code for this knows no https, and panics
// at a status line without a reason.
func (t *transport) tunnel(ctx context.Context, conn net.Conn, proxy *url.URL, address string) (net.Conn, error) {
	if proxy.Scheme == "https" {
		config := cmp.Or(t.tls.Clone(), new(tls.Config))
		config.ServerName = cmp.Or(config.ServerName, proxy.Hostname())
		secure := tls.Client(conn, config)
		if err := secure.HandshakeContext(ctx); err != nil {
			return nil, err
		}
		conn = secure
	}
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address, Header: http.Header{}}
	if user := proxy.User; user != nil {
		password, _ := user.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := request.Write(conn); err != nil {
		return nil, err
	}
	// A node never speaks first, so the buffer takes nothing of the tunnel's.
	response, err := http.ReadResponse(bufio.NewReader(io.LimitReader(conn, api.MaxHeader)), request) //nolint:bodyclose // the body is the tunnel
	if err != nil {
		return nil, err
	}
	return conn, tunnelError(response.StatusCode)
}

func tunnelError(status int) error {
	switch status {
	case http.StatusOK:
		return nil
	case http.StatusProxyAuthRequired:
		return setupError("HTTP status 407: put the proxy's user and password in its URL, or list the node in NO_PROXY")
	case http.StatusForbidden, http.StatusMethodNotAllowed:
		return setupError(fmt.Sprintf("HTTP status %d: let the proxy CONNECT to this port, or list the node in NO_PROXY", status))
	}
	return fmt.Errorf("HTTP status %d in place of a tunnel", status)
}
