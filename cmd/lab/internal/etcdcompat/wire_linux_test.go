package etcdcompat

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

func toJSON(t *testing.T, m proto.Message) []byte {
	text, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(m)
	check(t, err)
	return text
}

func overGRPC(ctx context.Context, t *testing.T, client *clientv3.Client, c call) string {
	// Any call can be read as a stream. Only RangeStream has several answers, which are cut as each server likes.
	stream, err := client.ActiveConnection().NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, c.method)
	check(t, err)
	check(t, stream.SendMsg(c.request))
	answer := proto.Clone(c.answer)
	for {
		part := proto.Clone(c.answer)
		if err := stream.RecvMsg(part); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err.Error()
		}
		proto.Merge(answer, part)
	}
	return canonical(t, toJSON(t, answer))
}

func overJSON(ctx context.Context, t *testing.T, client *clientv3.Client, c call) string {
	return overText(ctx, t, client, c.path, toJSON(t, c.request))
}

func overText(ctx context.Context, t *testing.T, client *clientv3.Client, path string, body []byte) string {
	response := post(ctx, t, client, path, body)
	defer func() { _ = response.Body.Close() }()
	var answer json.RawMessage
	check(t, json.NewDecoder(response.Body).Decode(&answer))
	return fmt.Sprint(response.StatusCode, " ", canonical(t, answer))
}

func post(ctx context.Context, t *testing.T, client *clientv3.Client, path string, body []byte) *http.Response {
	url := "http://" + strings.TrimPrefix(client.Endpoints()[0], "http://") + "/v3/" + path
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	check(t, err)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatalf("%.2000s: %v", body, err)
	}
	return response
}

// canonical rewrites an answer without what may differ.
func canonical(t *testing.T, answer []byte) string {
	var tree any
	check(t, json.Unmarshal(answer, &tree))
	prune(tree)
	text, err := json.Marshal(tree)
	check(t, err)
	return strings.ReplaceAll(string(text), "\u00a0", " ") // protobuf varies this space in its errors from binary to binary
}

func prune(tree any) {
	switch node := tree.(type) {
	case []any:
		for _, child := range node {
			prune(child)
		}
	case map[string]any:
		for _, own := range []string{"cluster_id", "member_id", "raft_term"} {
			delete(node, own)
		}
		if node["grantedTTL"] != nil {
			node["TTL"] = "what is left"
		}
		if node["message"] != nil && node["error"] == node["message"] {
			delete(node, "error") // deliberate: etcd had it until 3.5, and Patroni reads it
		}
		for _, unordered := range []string{"keys", "leases"} {
			list, _ := node[unordered].([]any)
			slices.SortFunc(list, func(a, b any) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
		}
		for _, child := range node {
			prune(child)
		}
	}
}
