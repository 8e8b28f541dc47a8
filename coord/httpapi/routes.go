package httpapi

import (
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	spec "rubicon/clients/http"
	"rubicon/coord/api"
)

// route is matched exactly. http.ServeMux would answer some slips with a redirect, and others in plain text.
type route struct {
	method, path string
	kind         kind
	open         bool // needs no secret
	// serve returns an error only if it has written nothing.
	serve func(*exchange) error
}

const (
	get, post, del = http.MethodGet, http.MethodPost, http.MethodDelete
	leasePath      = "/v1/leases/"
	dashboardFiles = "/ui/"
)

func (s *Server) makeRoutes(registry *prometheus.Registry, dashboard http.Handler) []route {
	routes := []route{
		{method: post, path: "/v1/locks/acquire", kind: kindAcquire, serve: serveCall(acquireCall)},
		{method: post, path: "/v1/locks/release", kind: kindRelease, serve: serveCall(releaseCall)},
		{method: post, path: "/v1/locks/check", kind: kindCheck, serve: serveCall(checkCall)},
		{method: post, path: "/v1/locks/renew", kind: kindRenew, serve: serveCall(renewCall)},
		{method: post, path: "/v1/locks/update", kind: kindUpdate, serve: serveCall(updateCall)},
		{method: get, path: "/v1/locks", kind: kindList, serve: serveCall(showOrListCall)},
		{method: post, path: "/v1/leases", kind: kindGrantLease, serve: serveCall(grantLeaseCall)},
		{method: get, path: "/v1/leases", kind: kindListLeases, serve: serveCall(listLeasesCall)},
		{method: post, path: "/v1/leases/{id}/renew", kind: kindRenewLease, serve: serveCall(renewLeaseCall)},
		{method: get, path: "/v1/leases/{id}", kind: kindShowLease, serve: serveCall(showLeaseCall)},
		{method: del, path: "/v1/leases/{id}", kind: kindRevokeLease, serve: serveCall(revokeLeaseCall)},
		{method: get, path: "/v1/watch", kind: kindWatch, serve: serveWatch},
		{method: get, path: "/v1/session", kind: kindSession, serve: serveSession},
		{method: get, path: "/v1/cluster", kind: kindCluster, serve: serveCluster},
		{method: post, path: "/v1/cluster/members", kind: kindMembers, serve: serveMembers},
		{method: get, path: "/v1/snapshot", kind: kindSnapshot, serve: serveSnapshot},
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
	x := &exchange{server: s, w: w, r: r}
	defer func() {
		if x.vacate != nil {
			x.vacate()
		}
	}()
	if r.ContentLength != 0 {
		header.Set("Connection", "close") // or a refusal would wait for the body; dispatch takes it back
	}
	if err := s.dispatch(x); err != nil {
		x.refuse(api.AsError(err))
	}
}

func (s *Server) dispatch(x *exchange) (err error) {
	if err := s.checkBrowser(x.r); err != nil {
		return err
	}
	found := s.findRoute(x)
	if found == nil {
		return nil
	}
	x.kind = found.kind
	if !found.open {
		if x.bearer, err = s.tokens.authenticate(x.r); err != nil {
			return err
		}
		if err := x.readBody(); err != nil {
			return err
		}
		x.w.Header().Del("Connection")
	}
	return found.serve(x)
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
		if r.method == x.r.Method || x.r.Method == http.MethodHead && r.kind == kindOther {
			return &s.routes[i]
		}
		methods = append(methods, r.method)
	}
	if methods == nil {
		x.refuse(api.Errorf(api.CodeNotFound, "there is no route %s: /openapi.yaml lists them, and the name of a lock "+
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
