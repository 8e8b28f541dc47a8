package port

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/reload"
)

// certificate follows a pair of PEM files. It looks at them at every handshake, which costs far more than that.
type certificate struct {
	files   *reload.Follower
	present atomic.Pointer[tls.Certificate]
}

func loadCertificate(certFile, keyFile string, log *slog.Logger) (*certificate, error) {
	if certFile == "" && keyFile == "" {
		return nil, nil
	}
	if certFile == "" || keyFile == "" {
		return nil, api.Errorf(api.CodeInvalid, "TLS needs both --tls-cert and --tls-key")
	}
	c := &certificate{}
	var err error
	c.files, err = reload.Open(reload.Config{
		Files:  []reload.File{{Flag: "--tls-cert", Path: certFile}, {Flag: "--tls-key", Path: keyFile}},
		Loaded: "loaded a new TLS certificate", Kept: "keeping the old TLS certificate", Log: log,
		Load: func(contents [][]byte) ([]slog.Attr, error) {
			pair, err := tls.X509KeyPair(decodePEM(contents[0]), decodePEM(contents[1]))
			if err != nil {
				return nil, fmt.Errorf("%s and %s must be a certificate and its key, in PEM: %w", certFile, keyFile, err)
			}
			c.present.Store(&pair)
			return []slog.Attr{slog.String("file", certFile)}, nil
		},
	})
	return c, err
}

// FollowCertificate loads changes until ctx ends.
func (s *Set) FollowCertificate(ctx context.Context, interval time.Duration) {
	if s.certificate != nil {
		s.certificate.files.Follow(ctx, interval)
	}
}

func decodePEM(data []byte) []byte {
	if text, err := api.DecodeText(data); err == nil {
		return text
	}
	return data // what lies around the PEM blocks may be in any encoding
}

func (c *certificate) forHandshake(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.files.Refresh()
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

// CertificateExpiry is when the present certificate ends, or zero without TLS.
func (s *Set) CertificateExpiry() time.Time {
	if s.certificate == nil || s.certificate.present.Load().Leaf == nil {
		return time.Time{}
	}
	return s.certificate.present.Load().Leaf.NotAfter
}
