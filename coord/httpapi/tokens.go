package httpapi

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/httpapi/internal/access"
)

// tokensFile authenticates requests by the file at path or, if that is empty, lets anyone in.
type tokensFile struct {
	path    string
	log     *slog.Logger
	keyring access.Keyring

	loaded, seen []byte // what the keyring was made from, and what the last look found
	trouble      trouble
}

var anyone = access.Anyone()

func loadTokens(path string, log *slog.Logger) (*tokensFile, error) {
	f := &tokensFile{path: path, log: log}
	if path == "" {
		return f, nil
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("reading the tokens file: %w", err)
	}
	if err := f.load(data); err != nil {
		return nil, err
	}
	if f.keyring.Len() == 0 {
		return nil, fmt.Errorf("tokens file %s lets nobody in: add a line such as `ops SECRET admin`", path)
	}
	return f, nil
}

func (f *tokensFile) load(data []byte) error {
	if err := f.keyring.Load(data); err != nil {
		return fmt.Errorf("tokens file %s: %w", f.path, err)
	}
	f.loaded = data
	return nil
}

// follow loads the file again whenever it has changed.
func (f *tokensFile) follow(ctx context.Context, interval time.Duration) {
	if f.path == "" {
		return
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if err := f.look(); f.trouble.isNew(err) {
				f.log.Warn("keeping the old tokens", "error", err)
			}
		}
	}
}

// look takes a change only when it sees it for the second time: a file that is half written may be valid too.
func (f *tokensFile) look() error {
	data, err := os.ReadFile(f.path)
	if err != nil {
		return err
	}
	settled := bytes.Equal(data, f.seen) && f.seen != nil
	f.seen = data
	if !settled || bytes.Equal(data, f.loaded) {
		return nil
	}
	if err := f.load(data); err != nil {
		return err
	}
	f.log.Info("loaded the tokens file again", "file", f.path, "secrets", f.keyring.Len())
	return nil
}

func (f *tokensFile) authenticate(r *http.Request) (*access.Bearer, error) {
	if f.path == "" {
		return anyone, nil
	}
	words := strings.Fields(r.Header.Get("Authorization"))
	if len(words) != 2 || !strings.EqualFold(words[0], "Bearer") {
		return nil, api.Errorf(api.CodeUnauthenticated, "this node needs a secret: set RUBICON_AUTH or --auth-file, "+
			"or send the header `Authorization: Bearer SECRET`")
	}
	if bearer := f.keyring.Find(words[1]); bearer != nil {
		return bearer, nil
	}
	return nil, api.Errorf(api.CodeUnauthenticated, "this secret is not in the node's tokens file: check it, or ask for a new one")
}
