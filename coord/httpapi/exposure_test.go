package httpapi_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"rubicon/coord"
	"rubicon/coord/api"
	"rubicon/coord/httpapi"
)

// everyRoute calls each route once, with arguments that are beside the point.
func (u user) everyRoute(look func(path string, r reply)) {
	for _, route := range httpapi.Routes() {
		method, path, _ := strings.Cut(strings.Replace(route, "{id}", "x", 1), " ")
		look(path, u.do(method, path, ""))
	}
	for _, path := range []string{"/v1/session", "/v1/watch"} {
		look(path, u.noSocket(path))
	}
}

func TestOtherSitesAndHostsAreRefusedEverywhere(t *testing.T) {
	a, _, _, name := shared(t)
	for _, foreign := range []user{
		a.with("Origin", "https://other.example"), a.with("Origin", "null"), a.with("Origin", "http://127.0.0.1:1"),
		a.with("Sec-Fetch-Site", "cross-site"), a.with("Sec-Fetch-Site", "same-site"),
		a.with("Host", "localhost.other.example"),
		a.with("Host", "other.example").with("Origin", "http://other.example").with("Sec-Fetch-Site", "same-origin"),
	} {
		foreign.everyRoute(func(_ string, r reply) { r.refused(api.CodeForbidden) })
		foreign.get("/").refused(api.CodeForbidden)
		foreign.post(acquire, `{"name":%q}`, name).refused(api.CodeForbidden)
	}
	equal(t, "holders", len(a.show(name).Holders), 0)

	for _, own := range []user{a.with("Origin", a.base), a.with("Sec-Fetch-Site", "same-origin"), a.with("Host", "LocalHost:7400")} {
		own.post(leases, "").ok()
		own.session().call(`"ping":true`)
	}
	link := a.with("Sec-Fetch-Site", "cross-site").with("Sec-Fetch-Mode", "navigate")
	link.with("Sec-Fetch-Dest", "document").get("/").ok()
	link.with("Sec-Fetch-Dest", "iframe").get("/").refused(api.CodeForbidden)
	link.with("Sec-Fetch-Dest", "document").get("/v1/snapshot").refused(api.CodeForbidden)
}

func TestAllowedHosts(t *testing.T) {
	t.Parallel()
	u := userOf(t, alone(t, coord.Config{Advertise: "public.example", AllowedHosts: []string{"Locks.example:443, *.svc.example"}}).Node)
	for _, host := range []string{"public.example:7400", "locks.example.", "a.b.svc.example", "[::1]:7400"} {
		u.with("Host", host).get("/healthz").ok()
	}
	for _, host := range []string{"svc.example", "mysvc.example", "a.locks.example"} {
		u.with("Host", host).get("/healthz").refused(api.CodeForbidden, host, "--allowed-hosts")
	}
}

func write(t testing.TB, path, text string) string {
	t.Helper()
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// issue makes a certificate for loopback and for locks.example, and its key.
func issue(serial int64, trusted *x509.CertPool) (cert, key string) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(serial), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, DNSNames: []string{"locks.example"},
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, public, private))
	trusted.AddCert(must(x509.ParseCertificate(der)))
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))}))
}

func TestListeningBeyondLoopbackNeedsSecurity(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cert, key := issue(1, x509.NewCertPool())
	certFile, keyFile := write(t, filepath.Join(dir, "cert"), cert), write(t, filepath.Join(dir, "key"), key)
	tokens := write(t, filepath.Join(dir, "tokens"), "ops "+rand.Text()+" admin")
	for lack, config := range map[string]httpapi.Config{
		"TLS (--tls-cert, --tls-key) and a tokens file": {Address: ":0"},
		"needs a tokens file":                           {Address: "0.0.0.0:0", TLSCertFile: certFile, TLSKeyFile: keyFile},
		"--tls-key); or give --insecure":                {Address: "[::]:0", AuthFile: tokens},
		"both --tls-cert and --tls-key":                 {Address: "127.0.0.1:0", TLSCertFile: certFile},
		"a certificate and its key":                     {Address: "127.0.0.1:0", TLSCertFile: keyFile, TLSKeyFile: certFile},
		"lets nobody in":                                {Address: "127.0.0.1:0", AuthFile: write(t, filepath.Join(dir, "empty"), "")},
	} {
		if _, err := httpapi.Listen(config); err == nil || !strings.Contains(err.Error(), lack) {
			t.Errorf("got %v, want an error with %q", err, lack)
		}
	}
	// These bind their ports, and are closed without ever serving.
	for _, config := range []httpapi.Config{
		{Address: ":0", Insecure: true}, {Address: ":0", TLSCertFile: certFile, TLSKeyFile: keyFile, AuthFile: tokens},
	} {
		server, err := httpapi.Listen(config)
		check(t, err)
		check(t, server.Shutdown(t.Context()))
	}
}

// Retells etcd 9541.
func TestNewConnectionsGetTheNewCertificate(t *testing.T) {
	t.Parallel()
	dir, trusted := t.TempDir(), x509.NewCertPool()
	oldCert, oldKey := issue(1, trusted)
	newCert, newKey := issue(2, trusted)
	certFile, keyFile := write(t, filepath.Join(dir, "cert"), oldCert), write(t, filepath.Join(dir, "key"), oldKey)
	n := alone(t, coord.Config{TLSCertFile: certFile, TLSKeyFile: keyFile})
	u := userOf(t, n.Node)
	u.base, u.client.Transport = "https://"+n.Addr(), &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}, DisableKeepAlives: true}
	serial := func() int64 { return u.get("/healthz").ok().TLS.PeerCertificates[0].SerialNumber.Int64() }
	equal(t, "at first", serial(), 1)
	u.with("Host", "locks.example").get("/healthz").ok()
	s := u.session()

	write(t, certFile, "\uFEFF"+strings.ReplaceAll(newCert, "\n", "\r\n"))
	equal(t, "between the two files", serial(), 1)
	equal(t, "still", serial(), 1)
	equal(t, "warnings", len(n.log.lines("keeping the old TLS certificate")), 1)
	write(t, keyFile, newKey)
	equal(t, "afterwards", serial(), 2)
	s.call(`"acquire":{"name":"x"}`)
}

func TestAnAddressThatEndsInAColonIsRefused(t *testing.T) {
	_, err := httpapi.Listen(httpapi.Config{Address: "127.0.0.1:"})
	if err == nil || !strings.Contains(err.Error(), "no port") {
		t.Errorf("got %v", err)
	}
}
