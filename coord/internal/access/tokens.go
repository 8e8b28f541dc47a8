package access

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/reload"
)

// Tokens knows the secrets in the tokens file or, if the node has none, lets anyone in.
type Tokens struct {
	path    string
	files   *reload.Follower
	keyring Keyring
}

var anyone = Anyone()

// LoadTokens reads the file, unless path is empty.
func LoadTokens(path string, log *slog.Logger) (*Tokens, error) {
	f := &Tokens{path: path}
	if path == "" {
		return f, nil
	}
	var err error
	f.files, err = reload.Open(reload.Config{
		Files: []reload.File{{Flag: "--tokens-file", Path: path}}, Load: f.load,
		Loaded: "loaded the tokens file again", Kept: "keeping the old tokens", Log: log,
	})
	if err != nil {
		return nil, err
	}
	if f.keyring.Len() == 0 {
		return nil, fmt.Errorf("tokens file %s lets nobody in: add a line such as `ops SECRET admin`", path)
	}
	return f, nil
}

func (f *Tokens) load(contents [][]byte) ([]slog.Attr, error) {
	if err := f.keyring.Load(contents[0]); err != nil {
		return nil, fmt.Errorf("tokens file %s: %w", f.path, err)
	}
	return []slog.Attr{slog.String("file", f.path), slog.Int("secrets", f.keyring.Len())}, nil
}

// Follow loads changes until ctx ends.
func (f *Tokens) Follow(ctx context.Context, interval time.Duration) {
	if f.path != "" {
		f.files.Follow(ctx, interval)
	}
}

// Authenticate returns the bearer of a secret, which is empty if the client gave none.
func (f *Tokens) Authenticate(secret string) (*Bearer, error) {
	if f.path == "" {
		return anyone, nil
	}
	if secret == "" {
		return nil, api.Errorf(api.CodeUnauthenticated, "this node needs a secret: set RUBICON_AUTH or --auth-file, "+
			"or send the header `Authorization: Bearer SECRET`")
	}
	if bearer := f.keyring.Find(secret); bearer != nil {
		return bearer, nil
	}
	return nil, api.Errorf(api.CodeUnauthenticated, "this secret is not in the node's tokens file: check it, or ask for a new one")
}

// Identify is Authenticate for a client that may have shown a certificate. A secret, if it gives one, goes first.
func (f *Tokens) Identify(secret string, conn *tls.ConnectionState) (*Bearer, error) {
	if f.path == "" || secret != "" || conn == nil || len(conn.VerifiedChains) == 0 {
		return f.Authenticate(secret)
	}
	name := conn.VerifiedChains[0][0].Subject.CommonName
	if bearer := f.keyring.find(certificateDigest(name)); bearer != nil {
		return bearer, nil
	}
	return nil, api.Errorf(api.CodeUnauthenticated, "the node's tokens file has no line for the certificate of %s: add one, or give a secret", api.Quote(name))
}
