package etcdapi_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"rubicon/coord"
)

const patience = time.Minute

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for giveUp := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatalf("never %s", what)
		}
	}
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if status.Convert(got).String() != status.Convert(want).String() {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func startNode(t *testing.T, config coord.Config) *coord.Node {
	config.DataDir, config.Listen, config.EtcdListen = t.TempDir(), "127.0.0.1:0", "127.0.0.1:0"
	node, err := coord.Start(config)
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	must(t, node.WaitReady(bounded(t)))
	return node
}

// client has the services of one node, over gRPC and JSON.
type client struct {
	pb.KVClient
	pb.WatchClient
	pb.LeaseClient
	pb.AuthClient
	pb.ClusterClient
	pb.MaintenanceClient
	t     *testing.T
	ctx   context.Context
	conn  *grpc.ClientConn
	url   string
	http  *http.Client
	token string // for JSON
}

func connect(t *testing.T, address string, options ...grpc.DialOption) *client {
	conn, err := grpc.NewClient("passthrough:///"+address, append([]grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(), grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(1 << 30)),
	}, options...)...)
	must(t, err)
	web := &http.Client{Transport: &http.Transport{}}
	t.Cleanup(func() {
		_ = conn.Close()
		web.CloseIdleConnections()
	})
	return &client{
		pb.NewKVClient(conn), pb.NewWatchClient(conn), pb.NewLeaseClient(conn), pb.NewAuthClient(conn),
		pb.NewClusterClient(conn), pb.NewMaintenanceClient(conn), t, bounded(t), conn, "http://" + address, web, "",
	}
}

func alone(t *testing.T) *client {
	t.Parallel()
	return connect(t, startNode(t, coord.Config{}).EtcdAddr())
}

func (c *client) put(key, value string) int64 {
	c.t.Helper()
	response, err := c.Put(c.ctx, &pb.PutRequest{Key: []byte(key), Value: []byte(value)})
	must(c.t, err)
	return response.Header.Revision
}

var (
	plainText = regexp.MustCompile(`<[^>]*>`)
	identity  = regexp.MustCompile(`"(cluster_id|member_id)":"\d+",|,"raft_term":"1"`)
)

// expand lets JSON be written with ' for quotes, and with <text> for bytes.
func expand(text string) string {
	return plainText.ReplaceAllStringFunc(strings.ReplaceAll(text, "'", `"`), func(plain string) string {
		return `"` + base64.StdEncoding.EncodeToString([]byte(plain[1:len(plain)-1])) + `"`
	})
}

// canonical drops from an answer what differs between runs, and sorts its fields.
func canonical(text string) string {
	var value any
	if json.Unmarshal([]byte(identity.ReplaceAllString(strings.NewReplacer(`, "`, `,"`, `,  "`, `,"`).Replace(text), "")), &value) != nil {
		return text
	}
	sorted, _ := json.Marshal(value)
	return string(sorted)
}

func (c *client) open(ctx context.Context, path string, body io.Reader) (*http.Response, error) {
	method := http.MethodPost
	if body == nil {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(ctx, method, c.url+path, body)
	if err != nil {
		return nil, err
	}
	if c.token != "" {
		request.Header.Set("Authorization", c.token)
	}
	return c.http.Do(request)
}

// post returns the status and the answer, or an error's text.
func (c *client) post(ctx context.Context, path, body string) string {
	response, err := c.open(ctx, path, strings.NewReader(expand(body)))
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	answer, _ := io.ReadAll(response.Body)
	return fmt.Sprint(response.StatusCode, " ", canonical(string(answer)))
}

func ok(answer string) string { return "200 " + canonical(expand(answer)) }

func failed(httpCode, code int, text string) string {
	return fmt.Sprint(httpCode, " ", canonical(fmt.Sprintf(`{"code":%d,"error":%q,"message":%[2]q}`, code, text)))
}

type exchange struct{ path, body, want string }

func (c *client) converse(exchanges ...exchange) {
	c.t.Helper()
	for _, x := range exchanges {
		if got := c.post(c.ctx, x.path, x.body); got != x.want {
			c.t.Errorf("%s %.200s\n got %s\nwant %s", x.path, x.body, got, x.want)
		}
	}
}

// watching is one stream of watchers.
type watching struct {
	pb.Watch_WatchClient
	t *testing.T
}

func (c *client) watch(ctx context.Context) watching {
	stream, err := c.Watch(ctx)
	must(c.t, err)
	return watching{stream, c.t}
}

func (w watching) create(r *pb.WatchCreateRequest) {
	must(w.t, w.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: r}}))
}

func (w watching) askProgress() {
	must(w.t, w.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_ProgressRequest{ProgressRequest: &pb.WatchProgressRequest{}}}))
}

func (w watching) next() *pb.WatchResponse {
	w.t.Helper()
	response, err := w.Recv()
	must(w.t, err)
	return response
}

// want compares the next message with a summary: its watcher, its revision, and what else it has.
func (w watching) want(want string) {
	w.t.Helper()
	r := w.next()
	got := fmt.Sprintf("#%d @%d", r.WatchId, r.Header.Revision)
	if r.Created {
		got += " created"
	}
	if r.Canceled {
		got += fmt.Sprintf(" canceled(%s%d)", r.CancelReason, r.CompactRevision)
	}
	for _, e := range r.Events {
		got += fmt.Sprintf(" %s %s=%s", e.Type, e.Kv.Key, e.Kv.Value)
		if e.PrevKv != nil {
			got += fmt.Sprintf("(was %s)", e.PrevKv.Value)
		}
	}
	if got != want {
		w.t.Fatalf("got %q, want %q", got, want)
	}
}
