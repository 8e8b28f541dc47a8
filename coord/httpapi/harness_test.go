package httpapi_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"rubicon/coord"
	"rubicon/coord/api"
	"rubicon/coord/httpapi"
)

// patience bounds every wait. It is long because the machine may be busy.
const patience = 60 * time.Second

// cluster is three nodes that tests share, each with lock names of its own.
var cluster []*coord.Node

func TestMain(m *testing.M) {
	if err := runWithCluster(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func runWithCluster(m *testing.M) error {
	dir, err := os.MkdirTemp("", "httpapi")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if cluster, err = coord.StartLocal(ctx, dir, 3, nil); err != nil {
		return err
	}
	for _, n := range cluster {
		defer n.Close()
	}
	m.Run()
	return nil
}

// shared returns a user of each node of the shared cluster, and a name that no other test has.
func shared(t *testing.T) (a, b, c user, name string) {
	t.Parallel()
	return userOf(t, cluster[0]), userOf(t, cluster[1]), userOf(t, cluster[2]), rand.Text()
}

// logbook is a node's log, in slog's text form.
type logbook struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logbook) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logbook) lines(with string) (lines []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for line := range strings.Lines(l.text.String()) {
		if strings.Contains(line, with) {
			lines = append(lines, line)
		}
	}
	return lines
}

func (l *logbook) await(t testing.TB, with string, count int) []string {
	t.Helper()
	eventually(t, "the log has "+with, func() bool { return len(l.lines(with)) >= count })
	return l.lines(with)
}

type node struct {
	*coord.Node
	log *logbook
}

// launch starts a node, and does not wait until it is ready.
func launch(t testing.TB, config coord.Config) node {
	t.Helper()
	log := new(logbook)
	config.DataDir, config.Listen = t.TempDir(), "127.0.0.1:0"
	config.Logger = slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	n := must(coord.Start(config))
	t.Cleanup(func() {
		if err := n.Close(); err != nil {
			t.Error(err)
		}
	})
	return node{n, log}
}

// alone starts a cluster of one node.
func alone(t testing.TB, config coord.Config) node {
	t.Helper()
	n := launch(t, config)
	check(t, n.WaitReady(bounded(t)))
	return n
}

func limited(t *testing.T, limits httpapi.Limits) user {
	t.Parallel()
	return flooded(t, limits)
}

// flooded is limited for a test that keeps the processor busy. It runs alone, or the nodes of other tests would time out.
func flooded(t *testing.T, limits httpapi.Limits) user {
	return userOf(t, alone(t, coord.Config{AllowedHosts: []string{limits.Host()}}).Node)
}

// user calls one node, and checks every answer against the OpenAPI file.
type user struct {
	t      testing.TB
	base   string
	header http.Header
	client *http.Client
	ctx    context.Context
}

func userOf(t testing.TB, n *coord.Node) user {
	transport := new(http.Transport)
	t.Cleanup(transport.CloseIdleConnections)
	return user{t: t, base: "http://" + n.Addr(), header: http.Header{}, client: &http.Client{Transport: transport}, ctx: bounded(t)}
}

func (u user) with(header, value string) user {
	u.header = u.header.Clone()
	u.header.Set(header, value)
	return u
}

// hangingUp returns a user whose requests lose their connections when hangUp is called.
func (u user) hangingUp() (_ user, hangUp func()) {
	u.ctx, hangUp = context.WithCancel(u.ctx)
	return u, hangUp
}

func (u user) open(method, path, body string) (*http.Response, error) {
	request := must(http.NewRequestWithContext(u.ctx, method, u.base+path, strings.NewReader(body)))
	request.Header, request.Host = u.header.Clone(), u.header.Get("Host")
	return u.client.Do(request)
}

type reply struct {
	t testing.TB
	*http.Response
	body []byte
}

func (u user) read(response *http.Response) reply {
	u.t.Helper()
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	r := reply{u.t, response, body}
	if err != nil {
		u.t.Errorf("reading the answer: %v", err)
	} else if err := conformsToOpenAPI(r); err != nil {
		u.t.Errorf("%s %s gave %d %.500s, against the OpenAPI file: %v", r.Request.Method, r.Request.URL.Path, r.StatusCode, body, err)
	}
	return r
}

func (u user) do(method, path, body string) reply {
	u.t.Helper()
	response, err := u.open(method, path, body)
	check(u.t, err)
	return u.read(response)
}

func (u user) get(path string) reply {
	u.t.Helper()
	return u.do(http.MethodGet, path, "")
}

func (u user) post(path, format string, args ...any) reply {
	u.t.Helper()
	return u.do(http.MethodPost, path, fmt.Sprintf(format, args...))
}

// begin sends an acquire in the background, and returns a function that waits for its answer.
func (u user) begin(format string, args ...any) (finish func() reply) {
	var response *http.Response
	done := make(chan error, 1)
	go func() {
		var err error
		response, err = u.open(http.MethodPost, acquire, fmt.Sprintf(format, args...))
		done <- err
	}()
	return func() reply {
		u.t.Helper()
		check(u.t, <-done)
		return u.read(response)
	}
}

const (
	acquire = "/v1/locks/acquire"
	release = "/v1/locks/release"
	checkIt = "/v1/locks/check"
	renew   = "/v1/locks/renew"
	update  = "/v1/locks/update"
	leases  = "/v1/leases"
	members = "/v1/cluster/members"
)

func (u user) hold(name string) api.Grant {
	u.t.Helper()
	return as[api.Grant](u.post(acquire, `{"name":%q,"ttl":600}`, name))
}

// on calls a route with the name and the token of a grant.
func (u user) on(path string, g api.Grant) reply {
	u.t.Helper()
	return u.post(path, `{"name":%q,"token":%d}`, g.Name, g.Token)
}

func (u user) show(name string) api.Lock {
	u.t.Helper()
	return as[api.Lock](u.get("/v1/locks?name=" + url.QueryEscape(name)))
}

func (u user) awaitClaims(name string, holders, waiters int) {
	u.t.Helper()
	eventually(u.t, fmt.Sprintf("%d hold and %d wait", holders, waiters), func() bool {
		lock := u.show(name)
		return len(lock.Holders) == holders && len(lock.Waiters) == waiters
	})
}

func (u user) metric(series string) float64 {
	u.t.Helper()
	for line := range strings.Lines(string(u.get("/metrics").ok().body)) {
		if value, found := strings.CutPrefix(line, series+" "); found {
			return must(strconv.ParseFloat(strings.TrimSpace(value), 64))
		}
	}
	u.t.Fatalf("there is no metric %s", series)
	return 0
}

func (u user) awaitConnections(use string, count int) {
	u.t.Helper()
	series := fmt.Sprintf("rubicon_client_connections{use=%q}", use)
	eventually(u.t, fmt.Sprint(series, " is ", count), func() bool { return u.metric(series) == float64(count) })
}

func (r reply) ok() reply {
	r.t.Helper()
	if r.StatusCode != http.StatusOK {
		r.t.Fatalf("%s %s gave %d %s", r.Request.Method, r.Request.URL.Path, r.StatusCode, r.body)
	}
	return r
}

func as[T any](r reply) (answer T) {
	r.t.Helper()
	check(r.t, json.Unmarshal(r.ok().body, &answer))
	return answer
}

var statusOf = map[api.Code]int{
	"invalid": 400, "too_large": 413, "too_many": 429, "unauthenticated": 401, "forbidden": 403, "lease_gone": 404, "not_found": 404,
	"busy": 409, "condition_failed": 409, "not_held": 409, "limit_mismatch": 409, "cancelled": 409, "unavailable": 503, "unknown": 503,
}

// refused expects an error with this code, whose message has these words.
func (r reply) refused(code api.Code, words ...string) api.Error {
	r.t.Helper()
	var body api.ErrorBody
	if json.Unmarshal(r.body, &body) != nil || r.StatusCode != statusOf[code] {
		r.t.Fatalf("%s %s gave %d %.500s, want %s", r.Request.Method, r.Request.URL.Path, r.StatusCode, r.body, code)
	}
	expectError(r.t, body.Error, code, words...)
	return *body.Error
}

func expectError(t testing.TB, got *api.Error, code api.Code, words ...string) {
	t.Helper()
	if got == nil || got.Code != code {
		t.Fatalf("got the error %v, want %s", got, code)
	}
	expectWords(t, got.Message, words...)
}

func expectWords(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q lacks %q", text, word)
		}
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Since(began) > patience {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	t.Cleanup(cancel)
	return ctx
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must is for steps that only a broken test or machine can fail.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
