package httpapi

import (
	"cmp"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	spec "rubicon/clients/http"
	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
	"rubicon/coord/internal/port"
)

// route is matched exactly. http.ServeMux would answer some slips with a redirect, and others in plain text.
type route struct {
	method, path string
	kind         *gateway.Kind // nil if it is no call
	open         bool          // needs no secret
	// serve returns an error only if it has written nothing.
	serve func(*exchange) error
}

const (
	get, post, del = http.MethodGet, http.MethodPost, http.MethodDelete
	leasePath      = "/v1/leases/"
	dashboardFiles = "/ui/"
)

func makeRoutes(registry *prometheus.Registry, dashboard http.Handler) []route {
	routes := []route{
		{method: post, path: "/v1/locks/acquire", kind: gateway.Acquire, serve: serveCall(acquireCall)},
		{method: post, path: "/v1/locks/release", kind: gateway.Release, serve: serveCall(releaseCall)},
		{method: post, path: "/v1/locks/check", kind: gateway.Check, serve: serveCall(checkCall)},
		{method: post, path: "/v1/locks/renew", kind: gateway.Renew, serve: serveCall(renewCall)},
		{method: post, path: "/v1/locks/update", kind: gateway.Update, serve: serveCall(updateCall)},
		{method: get, path: "/v1/locks", kind: gateway.List, serve: serveCall(showOrListCall)},
		{method: post, path: "/v1/leases", kind: gateway.GrantLease, serve: serveCall(grantLeaseCall)},
		{method: get, path: "/v1/leases", kind: gateway.ListLeases, serve: serveCall(listLeasesCall)},
		{method: post, path: "/v1/leases/{id}/renew", kind: gateway.RenewLease, serve: serveCall(renewLeaseCall)},
		{method: get, path: "/v1/leases/{id}", kind: gateway.ShowLease, serve: serveCall(showLeaseCall)},
		{method: del, path: "/v1/leases/{id}", kind: gateway.RevokeLease, serve: serveCall(revokeLeaseCall)},
		{method: post, path: "/v1/keys/put", kind: gateway.PutKey, serve: serveCall(putKeyCall)},
		{method: post, path: "/v1/keys/delete", kind: gateway.DeleteKeys, serve: serveCall(deleteKeysCall)},
		{method: post, path: "/v1/keys/add", kind: gateway.AddKey, serve: serveCall(addKeyCall)},
		{method: post, path: "/v1/keys/txn", kind: gateway.Txn, serve: serveCall(txnCall)},
		{method: get, path: "/v1/keys", kind: gateway.GetKeys, serve: serveCall(getKeysCall)},
		{method: get, path: "/v1/keys/watch", kind: gateway.WatchKeys, serve: serveKeyWatch},
		{method: get, path: "/v1/watch", kind: gateway.Watch, serve: serveWatch},
		{method: get, path: "/v1/session", kind: gateway.OpenSession, serve: serveSession},
		{method: get, path: "/v1/cluster", kind: gateway.Cluster, serve: serveCluster},
		{method: post, path: "/v1/cluster/members", kind: gateway.Members, serve: serveMembers},
		{method: get, path: "/v1/snapshot", kind: gateway.Snapshot, serve: serveSnapshot},
		{method: get, path: "/healthz", open: true, serve: serveHealth},
		{method: get, path: "/readyz", open: true, serve: serveReadiness},
		{method: get, path: "/openapi.yaml", open: true, serve: serveOpenAPI},
		{method: get, path: "/metrics", serve: delegate(promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))},
	}
	if dashboard != nil {
		routes = append(routes,
			route{method: get, path: "/", open: true, serve: delegate(dashboard)},
			route{method: get, path: dashboardFiles, open: true, serve: delegate(dashboard)})
	}
	return routes
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
	x := &exchange{server: s, w: w, r: r, kind: gateway.Other}
	defer func() {
		if x.client != nil {
			x.client.Close()
		}
	}()
	if r.ContentLength != 0 {
		header.Set("Connection", "close") // or a refusal would wait for the body; dispatch takes it back
	}
	if err := s.dispatch(x); err != nil {
		x.refuse(api.AsError(err))
	}
}

func (s *Server) dispatch(x *exchange) error {
	if err := s.port.CheckBrowser(x.r); err != nil {
		return err
	}
	found := s.findRoute(x)
	if found == nil {
		return nil
	}
	x.kind = cmp.Or(found.kind, x.kind)
	if found.open {
		return found.serve(x)
	}
	bearer, err := s.gateway.Tokens.Identify(secretOf(x.r), x.r.TLS)
	if err != nil {
		return err
	}
	x.client = s.gateway.NewClient(bearer, port.ConnOf(x.r.Context()))
	release, err := x.readBody()
	defer release()
	if err != nil {
		return err
	}
	x.w.Header().Del("Connection")
	if err := x.client.Permit(x.kind); err != nil {
		return err
	}
	return found.serve(x)
}

func secretOf(r *http.Request) string {
	if words := strings.Fields(r.Header.Get("Authorization")); len(words) == 2 && strings.EqualFold(words[0], "Bearer") {
		return words[1]
	}
	return ""
}

// findRoute answers the request itself if there is no route for it.
func (s *Server) findRoute(x *exchange) *route {
	var pattern string
	pattern, x.lease = patternOf(x.r.URL.Path)
	var methods []string
	for i, r := range s.routes {
		if r.path != pattern {
			continue
		}
		if r.method == x.r.Method || x.r.Method == http.MethodHead && r.kind == nil {
			return &s.routes[i]
		}
		methods = append(methods, r.method)
	}
	if methods == nil {
		x.refuse(api.Errorf(api.CodeNotFound, "there is no route %s: /openapi.yaml lists them, and the name of a lock or a key "+
			"goes in the body or the query", api.Quote(x.r.URL.Path)))
		return nil
	}
	slices.Sort(methods)
	x.w.Header().Set("Allow", strings.Join(methods, ", "))
	x.refuseAs(http.StatusMethodNotAllowed, api.Errorf(api.CodeInvalid, "%s takes %s, not %s",
		pattern, strings.Join(methods, " or "), api.Quote(x.r.Method)))
	return nil
}

func patternOf(path string) (pattern, lease string) {
	if strings.HasPrefix(path, dashboardFiles) {
		return dashboardFiles, ""
	}
	rest, isLease := strings.CutPrefix(path, leasePath)
	if lease, _, _ = strings.Cut(rest, "/"); !isLease || lease == "" {
		return path, ""
	}
	return leasePath + "{id}" + rest[len(lease):], lease
}

func delegate(handler http.Handler) func(*exchange) error {
	return func(x *exchange) error {
		handler.ServeHTTP(x.w, x.r)
		return nil
	}
}

func serveOpenAPI(x *exchange) error {
	x.w.Header().Set("Content-Type", "application/yaml")
	_, _ = io.WriteString(x, spec.OpenAPI) // a client that has left needs no answer
	return nil
}
