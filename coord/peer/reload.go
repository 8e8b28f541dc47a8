package peer

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"time"
)

const (
	maxSecretFileSize = 64 << 10
	reloadInterval    = time.Second
	// settleTime is how long a changed file must stay the same, so that one caught half-written is not used.
	settleTime = 100 * time.Millisecond
)

func readSecretFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read --secret-file: %w", err)
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxSecretFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("read --secret-file: %w", err)
	}
	if len(content) > maxSecretFileSize {
		return nil, fmt.Errorf("--secret-file %s is over %d bytes: it should hold only what `rubicon keygen` prints", path, maxSecretFileSize)
	}
	return content, nil
}

// loadKeyring also returns the file's content, to tell later whether it has changed.
func loadKeyring(path string) (*keyring, []byte, error) {
	content, err := readSecretFile(path)
	if err != nil {
		return nil, nil, err
	}
	secrets, err := parseSecrets(content)
	if err != nil {
		return nil, content, fmt.Errorf("--secret-file %s: %w", path, err)
	}
	keys, err := deriveKeyring(secrets)
	return keys, content, err
}

// reloadSecrets follows the file by its content, which also works where it is replaced or a link to it is moved.
func (p *Port) reloadSecrets(path string, current []byte) {
	var logged string
	for p.sleep(reloadInterval) {
		first, err := readSecretFile(path)
		if err == nil && bytes.Equal(first, current) {
			logged = ""
			continue
		}
		if !p.sleep(settleTime) {
			return
		}
		keys, second, err := loadKeyring(path)
		switch {
		case !bytes.Equal(first, second):
		case err == nil:
			current, logged = second, ""
			p.useKeys(keys)
		case err.Error() != logged:
			logged = err.Error()
			p.log.Warn("cannot reload the cluster secrets, so the earlier ones stay in use", "error", err)
		}
	}
}

// useKeys closes the connections that rest on a secret which is no longer accepted.
func (p *Port) useKeys(keys *keyring) {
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
	p.log.Info("reloaded the cluster secrets", "secrets", len(keys.public), "connections_closed", len(revoked))
}

func (c *Conn) acceptedBy(keys *keyring) bool {
	return !slices.ContainsFunc(c.proven, func(key publicKey) bool { return !keys.accepts(key) })
}
