package httpapi

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"rubicon/coord/api"
)

// certificate follows a pair of PEM files. It reads them at every handshake, which costs far more than that, and so
// depends neither on time stamps nor on how the files are replaced.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger
	present           atomic.Pointer[tls.Certificate]

	reading   sync.Mutex
	cert, key []byte // of the present pair
	trouble   trouble
}

func loadCertificate(certFile, keyFile string, log *slog.Logger) (*certificate, error) {
	if certFile == "" && keyFile == "" {
		return nil, nil
	}
	if certFile == "" || keyFile == "" {
		return nil, api.Errorf(api.CodeInvalid, "TLS needs both --tls-cert and --tls-key")
	}
	c := &certificate{certFile: certFile, keyFile: keyFile, log: log}
	_, err := c.read()
	return c, err
}

func (c *certificate) read() (changed bool, err error) {
	cert, certErr := readPEM(c.certFile)
	key, keyErr := readPEM(c.keyFile)
	if err := cmp.Or(certErr, keyErr); err != nil {
		return false, err
	}
	if c.present.Load() != nil && bytes.Equal(cert, c.cert) && bytes.Equal(key, c.key) {
		return false, nil
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return false, fmt.Errorf("%s and %s must be a certificate and its key, in PEM: %w", c.certFile, c.keyFile, err)
	}
	c.cert, c.key = cert, key
	c.present.Store(&pair)
	return true, nil
}

func readPEM(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("reading the TLS files: %w", err)
	}
	if text, err := api.DecodeText(data); err == nil {
		return text, nil
	}
	return data, nil // what lies around the PEM blocks may be in any encoding
}

func (c *certificate) forHandshake(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	if c.reading.TryLock() { // a slow disk holds up one handshake, not all
		defer c.reading.Unlock()
		changed, err := c.read()
		if c.trouble.isNew(err) {
			c.log.Warn("keeping the old TLS certificate", "error", err)
		} else if changed {
			c.log.Info("loaded a new TLS certificate", "file", c.certFile)
		}
	}
	return c.present.Load(), nil
}

// covers reports whether the node has a certificate for the name.
func (c *certificate) covers(host string) bool {
	if c == nil {
		return false
	}
	leaf := c.present.Load().Leaf
	return leaf != nil && leaf.VerifyHostname(host) == nil
}
