package rubicon_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"rubicon/clients/rubicon"
)

// beforeAnOutageEnds is over before a client that kept trying would give up.
func beforeAnOutageEnds(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 3900*time.Millisecond)
	t.Cleanup(cancel)
	return ctx
}

func TestAFaultInTheSetupOfTLSIsNamedAtOnce(t *testing.T) {
	address, trust := startSecureNode(t, "app/")
	_, port, _ := net.SplitHostPort(address)
	tomorrow := trust.Clone()
	tomorrow.Time = func() time.Time { return time.Now().Add(24 * time.Hour) }
	for cause, config := range map[string]rubicon.Config{
		"give its CA in Config.TLS (--ca-file)": {Endpoints: []string{"https://" + address}},
		"it expects https":                      {Endpoints: []string{address}},
		"it speaks plain http":                  {Endpoints: endpoints, TLS: trust},
		"use a host name":                       {Endpoints: []string{"localhost:" + port}, TLS: trust},
		"renew the certificate":                 {Endpoints: []string{address}, TLS: tomorrow},
	} {
		wantAllToFail(beforeAnOutageEnds(t), t, dialWith(t, config), rubicon.ErrUnavailable, cause)
	}
}

func TestAProxyThatPassesNoWebsocketsIsNamed(t *testing.T) {
	_, name := begin(t)
	bare := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(&url.URL{Scheme: "http", Host: endpoints[0]})
		r.Out.Header.Del("Upgrade")
		r.Out.Header.Del("Connection")
	}})
	t.Cleanup(bare.Close)
	ctx, client := beforeAnOutageEnds(t), dial(t, bare.URL)
	wantMention(t, errOf(client.Lock(ctx, name)), rubicon.ErrUnavailable, "must pass websockets")
	wantMention(t, follow(ctx, client.Watch(ctx, name)).end(t), rubicon.ErrUnavailable, "must pass websockets")
}

// serveRaw hands each connection to serve, and returns the address.
func serveRaw(t *testing.T, serve func(net.Conn)) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				serve(conn)
			}()
		}
	}()
	return listener.Addr().String()
}

func splice(conn net.Conn, node string) {
	upstream, err := net.Dial("tcp", node)
	if err != nil {
		return
	}
	go func() {
		defer upstream.Close()
		_, _ = io.Copy(upstream, conn)
	}()
	_, _ = io.Copy(conn, upstream)
}

func TestAProxyThatRefusesWithoutAReasonIsNamed(t *testing.T) {
	t.Parallel()
	proxy := serveRaw(t, func(conn net.Conn) {
		_, _ = http.ReadRequest(bufio.NewReader(conn))
		fmt.Fprint(conn, "HTTP/1.1 407\r\n\r\n")
	})
	for _, scheme := range []string{"http://", "https://"} {
		client := dial(t, scheme+endpoints[0])
		client.UseProxy(&url.URL{Scheme: "http", Host: proxy, User: url.UserPassword("me", secret)})
		wantAllToFail(beforeAnOutageEnds(t), t, client, rubicon.ErrUnavailable, "proxy "+proxy+": HTTP status 407")
	}
}

func TestHTTPSAndSOCKSProxiesCarryEverything(t *testing.T) {
	ctx, name := begin(t)
	var tunnels atomic.Int32
	secure := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodConnect {
			(&httputil.ReverseProxy{Rewrite: func(*httputil.ProxyRequest) {}}).ServeHTTP(w, r)
		} else if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			defer conn.Close()
			tunnels.Add(1)
			fmt.Fprint(conn, "HTTP/1.1 200\r\n\r\n")
			splice(conn, r.Host)
		}
	}))
	t.Cleanup(secure.Close)
	socks := serveRaw(t, func(conn net.Conn) {
		for _, reply := range []string{"\x05\x00", "\x05\x00\x00\x01\x00\x00\x00\x00\x00\x00"} {
			_, _ = conn.Read(make([]byte, 512))
			fmt.Fprint(conn, reply)
		}
		tunnels.Add(1)
		splice(conn, endpoints[0])
	})
	trust := &tls.Config{RootCAs: x509.NewCertPool()}
	trust.RootCAs.AddCert(secure.Certificate())
	for _, proxy := range []string{secure.URL, "socks5h://" + socks} {
		tunnels.Store(0)
		client := dialWith(t, rubicon.Config{Endpoints: []string{"http://" + endpoints[0]}, TLS: trust})
		client.UseProxy(must(url.Parse(proxy))(t))
		check(t, must(client.Lock(ctx, name))(t).Unlock(ctx))
		follow(ctx, client.Watch(ctx, name)).next(t)
		must(client.Status(ctx))(t)
		wantEqual(t, "tunnels through "+strings.Split(proxy, ":")[0], tunnels.Load() >= 2, true)
	}
}
