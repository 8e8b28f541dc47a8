package etcdapi_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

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
	shopRights = " keys-write:default:shop/ keys-read:default:news/\n"
)

// certify makes a certificate that is its own authority.
func certify(t *testing.T, name string) (certificate, key []byte) {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	certificate, err = x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err = x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
}

// guarded starts a node with TLS and two tenants, and returns a client without a token, and the tokens file.
// Unless the name is empty, the client has a certificate for it.
func guarded(t *testing.T, name string) (*client, string) {
	t.Parallel()
	write := func(content []byte) string {
		path := filepath.Join(t.TempDir(), "file")
		must(t, os.WriteFile(path, content, 0o600))
		return path
	}
	certificate, key := certify(t, "node")
	config := coord.Config{
		TLSCertFile: write(certificate), TLSKeyFile: write(key),
		AuthFile: write([]byte(opsLine + "shop " + shopSecret + shopRights + "shop certificate shop.example" + shopRights)),
	}
	trust := &tls.Config{RootCAs: x509.NewCertPool()}
	trust.RootCAs.AppendCertsFromPEM(certificate)
	if name != "" {
		certificate, key = certify(t, name)
		own, err := tls.X509KeyPair(certificate, key)
		must(t, err)
		config.ClientCAFile, trust.Certificates = write(certificate), []tls.Certificate{own}
	}
	address := startNode(t, config).EtcdAddr()
	c := connect(t, address, grpc.WithTransportCredentials(credentials.NewTLS(trust)))
	c.url, c.http.Transport = "https://"+address, &http.Transport{TLSClientConfig: trust, ForceAttemptHTTP2: true}
	return c, config.AuthFile
}

func (c client) as(name, secret string) *client {
	answer, err := c.Authenticate(c.ctx, &pb.AuthenticateRequest{Name: name, Password: secret})
	must(c.t, err)
	c.token, c.ctx = answer.Token, metadata.AppendToOutgoingContext(c.ctx, rpctypes.TokenFieldNameGRPC, answer.Token)
	return &c
}

func TestCallsNeedAToken(t *testing.T) {
	c, _ := guarded(t, "")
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
	eventually(t, "where clients are served, and no more", func() bool {
		members := c.post(c.ctx, "/v3/cluster/member/list", "{}")
		return strings.Contains(members, `"clientURLs":["`+c.url) && !strings.Contains(members, "peerURLs")
	})
	c.converse(exchange{"/v3/cluster/member/list", "{'linearizable':true}", failed(400, 3, "etcdserver: user name is empty")})
	eventually(t, "healthy", func() bool {
		health, err := grpc_health_v1.NewHealthClient(c.conn).Check(c.ctx, &grpc_health_v1.HealthCheckRequest{})
		return err == nil && health.Status == grpc_health_v1.HealthCheckResponse_SERVING
	})
}

func TestACertificateIsAnIdentity(t *testing.T) {
	c, tokensFile := guarded(t, "shop.example")
	c.put("shop/a", "")
	_, err := c.Put(c.ctx, &pb.PutRequest{Key: []byte("bank")})
	wantError(t, "beyond its rights", err, rpctypes.ErrGRPCPermissionDenied)
	c.converse(
		exchange{"/v3/kv/put", "{'key':<shop/a>}", ok("{'header':{'revision':'3'}}")},
		exchange{"/v3/kv/put", "{'key':<bank>}", failed(403, 7, "etcdserver: permission denied")},
	)
	c.as("ops", opsSecret).put("bank", "a token goes first")
	w := c.watch(c.ctx)
	w.create(&pb.WatchCreateRequest{Key: []byte("shop/a")})
	w.want("#0 @4 created")
	must(t, os.WriteFile(tokensFile, []byte(opsLine), 0o600))
	_, err = w.Recv()
	wantError(t, "a watch after its line was removed", err, rpctypes.ErrGRPCInvalidAuthToken)
	_, err = c.Range(c.ctx, &pb.RangeRequest{Key: []byte("shop/a")})
	wantError(t, "without a line", err, rpctypes.ErrGRPCUserEmpty)
}

func TestRightsHoldOnEveryCall(t *testing.T) {
	c, tokensFile := guarded(t, "")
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
		exchange{"/v3/kv/txn", "{'success':[{'request_txn':{'compare':[{'key':<shop/>,'range_end':<t>}]}}]}", denied},
		exchange{"/v3/kv/txn", "{'success':[{'request_txn':{'failure':[{'request_put':{'key':<news/a>}}]}}]}", denied},
		exchange{"/v3/kv/txn", "{'success':[{'request_txn':{'success':[{'request_delete_range':{'key':<shop/>,'range_end':<t>}}]}}]}", denied},
		exchange{"/v3/kv/txn", "{'success':[{'request_txn':{'success':[{'request_put':{'key':<shop/b>,'lease':1}}]}}]}", gone},
		exchange{"/v3/lock/lock", "{'name':<shop>,'lease':1}", failed(500, 2, "etcdserver: requested lease not found")},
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
	parts, err := shop.RangeStream(shop.ctx, &pb.RangeRequest{Key: []byte("shop/"), RangeEnd: []byte("t")})
	must(t, err)
	_, err = parts.Recv()
	wantError(t, "a range in parts", err, rpctypes.ErrGRPCPermissionDenied)
	w := shop.watch(shop.ctx)
	w.create(&pb.WatchCreateRequest{Key: []byte("shop/"), RangeEnd: []byte("t")})
	w.want("#-1 @3 created canceled(" + rpctypes.ErrGRPCPermissionDenied.Error() + "0)")
	w.create(&pb.WatchCreateRequest{Key: []byte("shop/"), RangeEnd: []byte("shop0")})
	w.want("#0 @3 created")
	must(t, os.WriteFile(tokensFile, []byte(opsLine), 0o600))
	_, err = w.Recv()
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
