package peer

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"rubicon/coord/internal/reload"
)

const reloadInterval = 500 * time.Millisecond

// loadSecrets gives the port its first keys.
func (p *Port) loadSecrets(path string) (*reload.Follower, error) {
	return reload.Open(reload.Config{
		Files:  []reload.File{{Flag: "--secret-file", Path: path}},
		Loaded: "reloaded the cluster secrets", Kept: "cannot reload the cluster secrets, so the earlier ones stay in use", Log: p.log,
		Load: func(contents [][]byte) ([]slog.Attr, error) {
			secrets, err := parseSecrets(contents[0])
			if err != nil {
				return nil, fmt.Errorf("--secret-file %s: %w", path, err)
			}
			keys, err := deriveKeyring(secrets)
			if err != nil {
				return nil, err
			}
			closed := p.useKeys(keys)
			return []slog.Attr{slog.Int("secrets", len(secrets)), slog.Int("connections_closed", closed)}, nil
		},
	})
}

// useKeys closes the connections that rest on a secret which is no longer accepted, and counts them.
func (p *Port) useKeys(keys *keyring) int {
	p.mu.Lock()
	p.keys.Store(keys)
	var revoked []*Conn
	for conn := range p.conns {
		if !conn.acceptedBy(keys) {
			revoked = append(revoked, conn)
		}
	}
	p.mu.Unlock()
	for _, conn := range revoked {
		conn.Close()
	}
	return len(revoked)
}

func (c *Conn) acceptedBy(keys *keyring) bool {
	return !slices.ContainsFunc(c.proven, func(key publicKey) bool { return !keys.accepts(key) })
}
