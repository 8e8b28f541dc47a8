package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/display"
	"rubicon/coord/api"
)

const (
	// defaultEndpoints are the nodes of "rubicon dev", of which the first is also where a plain "rubicon serve" listens.
	defaultEndpoints = "127.0.0.1:7400,127.0.0.1:7401,127.0.0.1:7402"
	defaultTimeout   = 10 * time.Second
	secretVariable   = "RUBICON_AUTH"
	maxSettingsFile  = 4 << 20
)

func globalFlags() []cli.Flag {
	return []cli.Flag{
		settingFlag("endpoints", "`LIST` of host:port or URLs, tried in turn (default: 127.0.0.1:7400 to 7402)"),
		settingFlag("auth-file", "`FILE` with your secret, if it is not in $"+secretVariable),
		settingFlag("ca-file", "`FILE` with the PEM certificates to trust; turns TLS on"),
		settingFlag("cert-file", "`FILE` with a client certificate, in place of a secret; turns TLS on"),
		settingFlag("key-file", "`FILE` with its private key"),
		settingFlag("timeout", "`DURATION` to wait at most for an answer, on top of any wait for a lock (default: 10s)"),
		settingFlag("space", "the `NAME` of the space that has the keys (default: "+api.DefaultSpace+")"),
		switchFlag("json", "print JSON"),
	}
}

// remote is a call that talks to a cluster.
type remote struct {
	*call
	client  *rubicon.Client
	timeout time.Duration
}

// connected is action for a command that talks to a cluster for as long as it takes.
func connected(do func(*remote) error) cli.ActionFunc {
	return action(func(c *call) error { return c.withClient(do) })
}

// request is action for a command that asks a cluster one thing, within --timeout.
func request(do func(context.Context, *remote) error) cli.ActionFunc {
	return connected(func(r *remote) error {
		ctx, cancel := r.limited()
		defer cancel()
		return do(ctx, r)
	})
}

func (r *remote) limited() (context.Context, context.CancelFunc) {
	return context.WithTimeout(r.Context.Context, r.timeout)
}

func (c *call) withClient(do func(*remote) error) error {
	timeout, err := c.duration("timeout", defaultTimeout)
	if err != nil {
		return err
	}
	if timeout == 0 {
		return usagef("--timeout must be more than 0; to try a lock without waiting, use -n")
	}
	config, err := c.clientConfig()
	if err != nil {
		return err
	}
	client, err := rubicon.New(config)
	if err != nil {
		return err
	}
	defer client.Close()
	return do(&remote{call: c, client: client, timeout: timeout})
}

func (c *call) clientConfig() (config rubicon.Config, err error) {
	if config.Endpoints = c.list("endpoints"); len(config.Endpoints) == 0 {
		// An empty variable in a script must not send its locks to some other cluster.
		if c.line.Gives("endpoints") {
			return config, usagef("--endpoints is empty: give host:port, or several with commas between them")
		}
		config.Endpoints = strings.Split(defaultEndpoints, ",")
	}
	if config.Secret, err = c.secret(); err != nil {
		return config, err
	}
	config.TLS, err = c.trust()
	return config, err
}

func (c *call) secret() (string, error) {
	if c.String("auth-file") == "" {
		return strings.TrimSpace(os.Getenv(secretVariable)), nil
	}
	text, err := c.readText("auth-file")
	if err != nil {
		return "", err
	}
	var words []string
	for line := range strings.FieldsFuncSeq(string(text), func(r rune) bool { return r == '\r' || r == '\n' }) {
		if line = strings.TrimSpace(line); !strings.HasPrefix(line, "#") {
			words = append(words, strings.Fields(line)...)
		}
	}
	if len(words) != 1 {
		return "", usagef("the file of --auth-file must hold one secret, apart from lines that start with #, but has %s",
			display.Count(len(words), "word"))
	}
	// The echo of cmd.exe keeps the quotes that were typed.
	if word := words[0]; len(word) > 2 && word[0] == '"' && word[len(word)-1] == '"' {
		return word[1 : len(word)-1], nil
	}
	return words[0], nil
}

// trust is the TLS settings, or nil if no flag asks for any.
func (c *call) trust() (*tls.Config, error) {
	config, err := c.authorities()
	if err != nil || c.String("cert-file") == "" && c.String("key-file") == "" {
		return config, err
	}
	if c.String("cert-file") == "" || c.String("key-file") == "" {
		return nil, usagef("a client certificate needs both --cert-file and --key-file")
	}
	certificate, certErr := c.readText("cert-file")
	key, keyErr := c.readText("key-file")
	if err := cmp.Or(certErr, keyErr); err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(certificate, key)
	if err != nil {
		return nil, usagef("--cert-file and --key-file must be a certificate and its key, in PEM: %v", err)
	}
	config = cmp.Or(config, &tls.Config{})
	config.Certificates = []tls.Certificate{pair}
	return config, nil
}

func (c *call) authorities() (*tls.Config, error) {
	if c.String("ca-file") == "" {
		return nil, nil
	}
	text, err := c.readText("ca-file")
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(text) {
		return nil, usagef("the file of --ca-file has no certificate: it must be PEM, with a line BEGIN CERTIFICATE")
	}
	return &tls.Config{RootCAs: roots}, nil
}

// readText reads the file that a flag names, as any editor may have saved it. Errors leave the path out, in case
// it is a secret that was given in its place.
func (c *call) readText(flag string) ([]byte, error) {
	data, err := readUpTo(c.String(flag), maxSettingsFile)
	if pathErr := new(fs.PathError); errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	if err == nil {
		data, err = api.DecodeText(data)
	}
	if err != nil {
		return nil, usagef("cannot read the file of --%s: %s", flag, classify(err).Message)
	}
	return data, nil
}

func readUpTo(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readAtMost(file, limit)
}

func readAtMost(input io.Reader, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(input, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("it is too large: the limit is %d bytes", limit)
	}
	return data, err
}

func staleFlag() cli.Flag {
	return switchFlag("stale", "answer from one node's view, even without a majority")
}

func (r *remote) readOptions(more ...rubicon.ReadOption) []rubicon.ReadOption {
	if r.Bool("stale") {
		return append(more, rubicon.Stale())
	}
	return more
}

// eachPage calls fetch, each time within --timeout, until it returns no next page.
func (r *remote) eachPage(fetch func(context.Context, ...rubicon.ReadOption) (next string, err error)) error {
	for after := ""; ; {
		ctx, cancel := r.limited()
		next, err := fetch(ctx, r.readOptions(rubicon.PageSize(api.MaxPageSize), rubicon.After(after))...)
		cancel()
		if after = next; err != nil || next == "" {
			return err
		}
	}
}
