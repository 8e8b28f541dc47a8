package httpapi

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/httpapi/internal/access"
	"rubicon/coord/internal/reload"
)

// tokensFile authenticates requests by the file at path or, if that is empty, lets anyone in.
type tokensFile struct {
	path    string
	files   *reload.Follower
	keyring access.Keyring
}

var anyone = access.Anyone()

func loadTokens(path string, log *slog.Logger) (*tokensFile, error) {
	f := &tokensFile{path: path}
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

func (f *tokensFile) load(contents [][]byte) ([]slog.Attr, error) {
	if err := f.keyring.Load(contents[0]); err != nil {
		return nil, fmt.Errorf("tokens file %s: %w", f.path, err)
	}
	return []slog.Attr{slog.String("file", f.path), slog.Int("secrets", f.keyring.Len())}, nil
}

func (f *tokensFile) follow(ctx context.Context, interval time.Duration) {
	if f.path != "" {
		f.files.Follow(ctx, interval)
	}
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
