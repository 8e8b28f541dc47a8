package etcdapi

import (
	"context"
	"crypto/tls"
	"net"
	"strings"
	"sync"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/metadata"

	"rubicon/coord/internal/access"
	"rubicon/coord/internal/gateway"
	"rubicon/coord/internal/port"
)

// caller is who makes a call. It travels in the call's context.
type caller struct {
	*gateway.Client // nil in a call that needs no secret
	requiresLeader  bool
	share           *share
}

type callerKey struct{}

func callerOf(ctx context.Context) caller {
	c, _ := ctx.Value(callerKey{}).(caller)
	return c
}

// origin is where calls come from: a gRPC connection or one HTTP request. From its first call with a valid secret
// until it is closed, the connection is not shed, and a node that stops waits for it.
type origin struct {
	conn *port.Conn
	tls  *tls.ConnectionState // or nil
	kind *gateway.Kind        // what it occupies the connection as
	open context.Context
	end  context.CancelFunc

	mu            sync.Mutex
	clients       map[*access.Bearer]*gateway.Client // nil once closed
	strangerCalls int
}

// newOrigin takes a connection that the port has accepted, after any handshake.
func newOrigin(accepted net.Conn, kind *gateway.Kind) *origin {
	o := &origin{conn: port.ConnOf(port.WithConn(context.Background(), accepted)), kind: kind, clients: map[*access.Bearer]*gateway.Client{}}
	o.open, o.end = context.WithCancel(context.Background())
	if secured, ok := accepted.(*tls.Conn); ok {
		o.tls = new(secured.ConnectionState())
	}
	return o
}

func (o *origin) client(g *gateway.Gateway, bearer *access.Bearer) (*gateway.Client, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if client := o.clients[bearer]; client != nil {
		return client, nil
	} else if o.clients == nil {
		return nil, port.ErrShuttingDown
	}
	client := g.NewClient(bearer, o.conn)
	if err := client.Occupy(o.kind); err != nil {
		return nil, err
	}
	o.clients[bearer] = client
	return client, nil
}

// admitStranger bounds what a peer without a secret can make the node read and hold.
func (o *origin) admitStranger(call context.Context) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.clients) == 0 && o.strangerCalls >= maxStrangerCalls {
		return rpctypes.ErrGRPCRequestTooManyRequests
	}
	o.strangerCalls++
	context.AfterFunc(call, func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.strangerCalls--
	})
	return nil
}

func (o *origin) close() {
	o.end()
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, client := range o.clients {
		client.Close()
	}
	o.clients = nil
}

func first(values []string) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
}

// bearerOf finds whose a token or a certificate is. A token is the secret itself, so every node knows it for as long as it is valid.
func (s *space) bearerOf(token string, from *origin) (*access.Bearer, error) {
	bearer, err := s.gateway.Tokens.Identify(strings.TrimPrefix(token, "Bearer "), from.tls)
	switch {
	case err == nil:
		return bearer, nil
	case token == "":
		return nil, rpctypes.ErrGRPCUserEmpty
	}
	return nil, rpctypes.ErrGRPCInvalidAuthToken
}

// admit lets a call in by its metadata, before its request has been read, and notes the caller in its context.
func (s *space) admit(ctx context.Context, from *origin, method string, md metadata.MD) (context.Context, error) {
	if err := checkImplemented(method); err != nil {
		return ctx, err
	}
	c := caller{share: &share{from: from}, requiresLeader: first(md[rpctypes.MetadataRequireLeaderKey]) == rpctypes.MetadataHasLeader}
	if c.requiresLeader && s.gateway.NotReady() != nil {
		return ctx, rpctypes.ErrGRPCNoLeader
	}
	token := first(md[rpctypes.TokenFieldNameGRPC])
	if token == "" {
		token = first(md[rpctypes.TokenFieldNameSwagger])
	}
	bearer, err := s.bearerOf(token, from)
	switch {
	case err == nil:
		if c.Client, err = from.client(s.gateway, bearer); err != nil {
			err = s.translate(ctx, err)
		}
	case method == pb.Auth_Authenticate_FullMethodName, strings.HasPrefix(method, "/grpc.health.v1.Health/"),
		method == pb.Cluster_MemberList_FullMethodName && token == "":
		err = from.admitStranger(ctx)
	}
	return context.WithValue(ctx, callerKey{}, c), err
}

// authService is etcd's Auth service. Users and roles are the lines of the tokens file.
type authService struct {
	pb.UnimplementedAuthServer
	*space
}

func (s authService) enabled() bool {
	_, err := s.gateway.Tokens.Authenticate("")
	return err != nil
}

func (s authService) Authenticate(ctx context.Context, r *pb.AuthenticateRequest) (*pb.AuthenticateResponse, error) {
	if !s.enabled() {
		return nil, rpctypes.ErrGRPCAuthNotEnabled
	}
	if bearer, err := s.gateway.Tokens.Authenticate(r.Password); err != nil || bearer.Tenant != r.Name {
		return nil, rpctypes.ErrGRPCAuthFailed
	}
	s.learn(ctx)
	return &pb.AuthenticateResponse{Header: s.header(0), Token: r.Password}, nil
}

func (s authService) AuthStatus(ctx context.Context, _ *pb.AuthStatusRequest) (*pb.AuthStatusResponse, error) {
	revision, err := s.revision(ctx)
	return &pb.AuthStatusResponse{Header: s.header(revision), Enabled: s.enabled(), AuthRevision: 1}, err
}
