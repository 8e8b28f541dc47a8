package port

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"sync/atomic"

	"rubicon/coord/api"
	"rubicon/coord/internal/reload"
)

// authorities follows the file of those who may sign clients' certificates.
type authorities struct {
	file    *reload.Follower
	present atomic.Pointer[x509.CertPool]
}

func loadAuthorities(config Config) (_ *authorities, err error) {
	if config.TLSCertFile == "" || config.AuthFile == "" {
		return nil, api.Errorf(api.CodeInvalid, "--client-ca needs --tls-cert, and a --tokens-file that gives the certificates their rights")
	}
	a := &authorities{}
	a.file, err = reload.Open(reload.Config{
		Files:  []reload.File{{Flag: "--client-ca", Path: config.ClientCAFile}},
		Loaded: "loaded the clients' authorities again", Kept: "keeping the clients' old authorities", Log: config.Logger,
		Load: func(contents [][]byte) ([]slog.Attr, error) {
			pool := x509.NewCertPool()
			if !pool.AppendCertsFromPEM(decodePEM(contents[0])) {
				return nil, fmt.Errorf("--client-ca %s has no certificate: it must be PEM", config.ClientCAFile)
			}
			a.present.Store(pool)
			return []slog.Attr{slog.String("file", config.ClientCAFile)}, nil
		},
	})
	return a, err
}

// verifyClients has a port check a certificate if the client shows one. Others may still give a secret.
func (a *authorities) verifyClients(config *tls.Config) {
	if a == nil {
		return
	}
	plain := config.Clone()
	config.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
		a.file.Refresh()
		verifying := plain.Clone()
		verifying.ClientAuth, verifying.ClientCAs = tls.VerifyClientCertIfGiven, a.present.Load()
		return verifying, nil
	}
}
