package scenarios

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/gorilla/websocket"

	"rubicon/coord/api"
)

// verdict is what a relay does with a request of a session. The zero value passes it on.
type verdict struct {
	refusal *api.Error
	delay   time.Duration // of the answer
}

// proxy returns a plain reverse proxy to the first node.
func (s *scene) proxy() http.Handler {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s.nodes[0]})
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	return proxy
}

// relay returns the address of a way to the first node on which judge sees each request, one at a time.
func (s *scene) relay(judge func(api.SessionRequest) verdict) string {
	var judging sync.Mutex
	routes := http.NewServeMux()
	routes.Handle("/", s.proxy())
	routes.HandleFunc("/v1/session", func(w http.ResponseWriter, r *http.Request) {
		node, _, err := new(websocket.Dialer).Dial("ws://"+s.nodes[0]+"/v1/session", nil)
		if err != nil {
			return
		}
		defer node.Close()
		client, err := new(websocket.Upgrader).Upgrade(w, r, nil)
		if err != nil {
			return
		}
		defer client.Close()
		relaySession(client, node, func(request api.SessionRequest) verdict {
			judging.Lock()
			defer judging.Unlock()
			return judge(request)
		})
	})
	server := httptest.NewServer(routes)
	s.Cleanup(server.Close)
	return server.URL
}

func relaySession(client, node *websocket.Conn, judge func(api.SessionRequest) verdict) {
	var delays sync.Map
	var writing sync.Mutex
	answer := func(message api.SessionMessage) {
		writing.Lock()
		defer writing.Unlock()
		_ = client.WriteJSON(message) // the reader finds out
	}
	go func() {
		for {
			var message api.SessionMessage
			if node.ReadJSON(&message) != nil {
				return
			}
			if delay := stored[time.Duration](&delays, int(message.ID)); delay > 0 {
				time.AfterFunc(delay, func() { answer(message) })
			} else {
				answer(message)
			}
		}
	}()
	for {
		_, lines, err := client.ReadMessage()
		if err != nil {
			return
		}
		for line := range bytes.Lines(lines) {
			var request api.SessionRequest
			_ = json.Unmarshal(line, &request) // the node will complain
			v := judge(request)
			delays.Store(int(request.ID), v.delay)
			if v.refusal != nil {
				answer(api.SessionMessage{Type: api.SessionError, ID: request.ID, Error: v.refusal})
			} else if node.WriteMessage(websocket.TextMessage, line) != nil {
				return
			}
		}
	}
}

// certify writes a certificate for 127.0.0.1 that is its own authority, and its key.
func (s *scene) certify() (certFile, keyFile string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	s.check(err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	s.check(err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	s.check(err)
	dir := s.TempDir()
	certFile, keyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	s.check(os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600))
	s.check(os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	return certFile, keyFile
}

// mutualTLS returns the address of a way to the first node where both ends must show this certificate.
func (s *scene) mutualTLS(certFile, keyFile string) string {
	made, err := config{CAFile: certFile, CertFile: certFile, KeyFile: keyFile}.forGo()
	s.check(err)
	server := httptest.NewUnstartedServer(s.proxy())
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS = &tls.Config{Certificates: made.TLS.Certificates, ClientCAs: made.TLS.RootCAs, ClientAuth: tls.RequireAndVerifyClientCert}
	server.StartTLS()
	s.Cleanup(server.Close)
	return server.Listener.Addr().String()
}
