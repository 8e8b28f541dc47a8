package etcdapi_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"

	"rubicon/coord"
)

const (
	opsSecret  = "ops-secret-for-the-tests"
	shopSecret = "shop-secret-for-the-tests"
	opsLine    = "ops " + opsSecret + " admin\n"
)

// guarded starts a node with TLS and two tenants, and returns a client without a token, and the tokens file.
func guarded(t *testing.T) (*client, string) {
	t.Parallel()
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	must(t, err)
	write := func(content []byte) string {
		path := filepath.Join(t.TempDir(), "file")
		must(t, os.WriteFile(path, content, 0o600))
		return path
	}
	config := coord.Config{
		TLSCertFile: write(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw})),
		TLSKeyFile:  write(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
		AuthFile:    write([]byte(opsLine + "shop " + shopSecret + " keys-write:default:shop/ keys-read:default:news/\n")),
	}
	address, roots := startNode(t, config).EtcdAddr(), x509.NewCertPool()
	roots.AddCert(donor.Certificate())
	c := connect(t, address, grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: roots})))
	c.url, c.http.Transport = "https://"+address, &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}
	return c, config.AuthFile
}

func (c client) as(name, secret string) *client {
	answer, err := c.Authenticate(c.ctx, &pb.AuthenticateRequest{Name: name, Password: secret})
	must(c.t, err)
	c.token, c.ctx = answer.Token, metadata.AppendToOutgoingContext(c.ctx, rpctypes.TokenFieldNameGRPC, answer.Token)
	return &c
}

func TestCallsNeedAToken(t *testing.T) {
	c, _ := guarded(t)
	_, err := c.Range(c.ctx, &pb.RangeRequest{Key: []byte("a")})
	wantError(t, "without a token", err, rpctypes.ErrGRPCUserEmpty)
	_, err = c.MemberList(metadata.AppendToOutgoingContext(c.ctx, "token", "guess"), &pb.MemberListRequest{})
	wantError(t, "with a guess", err, rpctypes.ErrGRPCInvalidAuthToken)
	_, err = c.watch(c.ctx).Recv()
	wantError(t, "a watch", err, rpctypes.ErrGRPCUserEmpty)
	_, err = c.Authenticate(c.ctx, &pb.AuthenticateRequest{Name: "ops", Password: shopSecret})
	wantError(t, "under another's name", err, rpctypes.ErrGRPCAuthFailed)
	c.converse(exchange{"/v3/lock/lock", "{'name':<a>}", failed(400, 3, "etcdserver: user name is empty")})
	if got := c.post(c.ctx, "/v3/auth/authenticate", "{'name':'ops','password':'"+opsSecret+"'}"); !strings.Contains(got, `"token":"`+opsSecret) {
		t.Errorf("authenticated with %s", got)
	}
	eventually(t, "healthy", func() bool {
		health, err := grpc_health_v1.NewHealthClient(c.conn).Check(c.ctx, &grpc_health_v1.HealthCheckRequest{})
		return err == nil && health.Status == grpc_health_v1.HealthCheckResponse_SERVING
	})
}

func TestRightsHoldOnEveryCall(t *testing.T) {
	c, tokensFile := guarded(t)
	ops, shop := c.as("ops", opsSecret), c.as("shop", shopSecret)
	ops.grant(1)
	shop.grant(2)
	ops.converse(exchange{"/v3/kv/put", "{'key':<shop/theirs>,'lease':1}", ok("{'header':{'revision':'2'}}")})
	denied, gone := failed(403, 7, "etcdserver: permission denied"), failed(404, 5, "etcdserver: requested lease not found")
	deniedRecipe := failed(500, 2, "etcdserver: permission denied")
	shop.converse(
		exchange{"/v3/kv/put", "{'key':<shop/a>,'lease':2}", ok("{'header':{'revision':'3'}}")},
		exchange{"/v3/kv/range", "{'key':<news/>,'range_end':<news0>}", ok("{'header':{'revision':'3'}}")},
		exchange{"/v3/kv/put", "{'key':<news/a>}", denied},
		exchange{"/v3/kv/range", "{'key':<shop/>,'range_end':<shop1>,'count_only':true}", denied},
		exchange{"/v3/kv/range", "{'key':<shop/>,'range_end':<\x00>}", denied},
		exchange{"/v3/kv/deleterange", "{'key':<news/>,'range_end':<shop0>}", denied},
		exchange{"/v3/kv/txn", "{'compare':[{'key':<bank>}]}", denied},
		exchange{"/v3/kv/txn", "{'failure':[{'request_txn':{'failure':[{'request_range':{'key':<bank>}}]}}]}", denied},
		exchange{"/v3/kv/compaction", "{'revision':2}", denied},
		exchange{"/v3/lock/lock", "{'name':<news>,'lease':2}", deniedRecipe},
		exchange{"/v3/lock/unlock", "{'key':<bank/1>}", deniedRecipe},
		exchange{"/v3/election/leader", "{'name':<bank>}", deniedRecipe},
		exchange{"/v3/election/resign", "{'leader':{'name':<shop>,'key':<bank/1>}}", deniedRecipe},
		exchange{"/v3/kv/put", "{'key':<shop/b>,'lease':1}", gone},
		exchange{"/v3/lease/revoke", "{'ID':1}", gone},
		exchange{"/v3/lease/keepalive", "{'ID':1}", ok("{'result':{'header':{'revision':'3'},'ID':'1'}}")},
		exchange{"/v3/lease/timetolive", "{'ID':1,'keys':true}", ok("{'header':{'revision':'3'},'ID':'1','TTL':'-1'}")},
		exchange{"/v3/lease/leases", "", ok("{'header':{'revision':'3'},'leases':[{'ID':'2'}]}")},
	)
	w := shop.watch(shop.ctx)
	w.create(&pb.WatchCreateRequest{Key: []byte("shop/"), RangeEnd: []byte("t")})
	w.want("#-1 @3 created canceled(" + rpctypes.ErrGRPCPermissionDenied.Error() + "0)")
	w.create(&pb.WatchCreateRequest{Key: []byte("shop/"), RangeEnd: []byte("shop0")})
	w.want("#0 @3 created")
	must(t, os.WriteFile(tokensFile, []byte(opsLine), 0o600))
	_, err := w.Recv()
	wantError(t, "after the secret was withdrawn", err, rpctypes.ErrGRPCInvalidAuthToken)
}

func TestThePortIsGuardedLikeTheClientPort(t *testing.T) {
	c := alone(t)
	request, err := http.NewRequestWithContext(c.ctx, http.MethodPost, c.url+"/v3/kv/put", strings.NewReader(expand("{'key':<a>}")))
	must(t, err)
	request.Header.Set("Origin", "https://elsewhere.example")
	response, err := c.http.Do(request)
	must(t, err)
	must(t, response.Body.Close())
	if response.StatusCode != http.StatusForbidden {
		t.Errorf("a foreign page got %s", response.Status)
	}
	for want, config := range map[string]coord.Config{
		"goes beyond loopback": {EtcdListen: "0.0.0.0:0"},
		"--etcd-space":         {EtcdListen: "127.0.0.1:0", EtcdSpace: "No Space"},
		"--etcd-advertise":     {EtcdListen: "127.0.0.1:0", EtcdAdvertise: "ftp://a/b"},
		"need --etcd-listen":   {EtcdSpace: "a"},
	} {
		config.DataDir, config.Listen = t.TempDir(), "127.0.0.1:0"
		node, err := coord.Start(config)
		if err == nil {
			err = node.Close()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
