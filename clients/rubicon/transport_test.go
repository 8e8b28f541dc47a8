package rubicon_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord"
	"rubicon/coord/sim/netfault"
)

const secret = "a-secret-that-no-error-may-show"

// startSecureNode runs a node with TLS, where the secret may write under a prefix.
func startSecureNode(t *testing.T, prefix string) (address string, trust *tls.Config) {
	dir := t.TempDir()
	write := func(name string, data []byte) string {
		check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
		return filepath.Join(dir, name)
	}
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	certificate := must(x509.CreateCertificate(rand.Reader, template, template, public, private))(t)
	node := must(coord.Start(coord.Config{
		DataDir: filepath.Join(dir, "data"), Listen: "127.0.0.1:0",
		TLSCertFile: write("cert", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})),
		TLSKeyFile:  write("key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))(t)})),
		AuthFile:    write("tokens", fmt.Appendf(nil, "app %s write:%s\n", secret, prefix)),
	}))(t)
	t.Cleanup(func() { check(t, node.Close()) })
	check(t, node.WaitReady(t.Context()))
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate(certificate))(t))
	return node.Addr(), &tls.Config{RootCAs: roots, NextProtos: []string{"h2"}}
}

func TestTLSAndSecret(t *testing.T) {
	// It is not parallel, since its many handshakes take the CPU from the shared cluster, which is in this process too.
	ctx, prefix := t.Context(), "app/"
	address, trust := startSecureNode(t, prefix)
	client := dialWith(t, rubicon.Config{Endpoints: []string{address}, TLS: trust, Secret: secret + "\r\n"})
	events := follow(ctx, client.WatchPrefix(ctx, prefix))
	events.next(t)
	must(client.Lock(ctx, prefix+"job"))(t)
	events.want(t, "acquired")
	must(client.Show(ctx, prefix+"job", rubicon.Stale()))(t)
	wantError(t, errOf(client.Lock(ctx, "elsewhere")), rubicon.ErrForbidden)
	wantError(t, errOf(client.ForceRelease(ctx, prefix+"job")), rubicon.ErrForbidden)
	wantError(t, errOf(client.Backup(ctx, io.Discard)), rubicon.ErrForbidden)
	wantError(t, follow(ctx, client.Watch(ctx, "elsewhere")).end(t), rubicon.ErrForbidden)

	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, r.Header.Get("Authorization"), http.StatusNotFound)
	}))
	defer echo.Close()
	redirect := httptest.NewServer(http.RedirectHandler(echo.URL, http.StatusTemporaryRedirect))
	defer redirect.Close()
	silent := proxyTo(t, address)
	silent.Silence(netfault.Both)
	var calls sync.WaitGroup
	for _, setUp := range []struct {
		endpoint, secret string
		tls              *tls.Config
		want             error
		cause            string
	}{
		{address, secret + "x", trust, rubicon.ErrUnauthenticated, "secret"},
		{address, "", trust, rubicon.ErrUnauthenticated, "secret"},
		{address, secret, nil, rubicon.ErrUnavailable, "https"},
		{"https://" + address, secret, &tls.Config{RootCAs: x509.NewCertPool()}, rubicon.ErrUnavailable, "certificate"},
		{echo.URL, secret, nil, rubicon.ErrUnavailable, "not from a Rubicon node"},
		{redirect.URL, secret, nil, rubicon.ErrUnavailable, "307"},
		{silent.Addr(), secret, trust, rubicon.ErrUnavailable, silent.Addr() + ": no answer"},
	} {
		client := dialWith(t, rubicon.Config{Endpoints: []string{setUp.endpoint}, Secret: setUp.secret, TLS: setUp.tls})
		for _, call := range []func() error{
			func() error { return errOf(client.Lock(ctx, prefix)) },
			func() error { return errOf(client.Status(ctx)) },
			func() error { return follow(ctx, client.Watch(ctx, prefix)).end(t) },
		} {
			calls.Go(func() {
				err := call()
				if text := fmt.Sprintf("%+v", err); !errors.Is(err, setUp.want) || !strings.Contains(text, setUp.cause) || strings.Contains(text, secret) {
					t.Errorf("got %v, want %v and a mention of %q", err, setUp.want, setUp.cause)
				}
			})
		}
	}
	calls.Wait()
}

func TestBadConfigurationIsRefusedWithoutItsSecret(t *testing.T) {
	configs := []rubicon.Config{{Secret: secret + "\nmore"}}
	for _, endpoint := range []string{
		"", "a:1,b:1", "ftp://a", "a:0", "a:70000", "a:port", "127.0.0.1:", "[::1]:", "https://a:/", "http://", "a b:1",
		"https://user:" + secret + "@a", "a:1?token=" + secret,
	} {
		configs = append(configs, rubicon.Config{Endpoints: []string{endpoint}})
	}
	for _, config := range configs {
		if _, err := rubicon.New(config); !errors.Is(err, rubicon.ErrInvalid) || strings.Contains(err.Error(), secret) {
			t.Errorf("endpoints %q: got %v", config.Endpoints, err)
		}
	}
}

func TestEndpointsAsPeopleWriteThem(t *testing.T) {
	ctx, name := begin(t)
	_, port, _ := net.SplitHostPort(endpoints[0])
	for _, endpoint := range []string{
		" " + endpoints[0] + "\r\n", "http://" + endpoints[0] + "/", "HTTP://" + endpoints[0], "ws://" + endpoints[0], "localhost:" + port,
	} {
		must(dial(t, endpoint).Show(ctx, name))(t)
	}
}
