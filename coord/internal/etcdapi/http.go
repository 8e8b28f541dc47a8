package etcdapi

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"path"
	"strings"
	"time"

	"google.golang.org/grpc/codes"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
)

// streamKinds has the routes that take many requests in one body, and what each occupies a connection as.
var streamKinds = map[string]*gateway.Kind{"/v3/watch": gateway.Watch, "/v3/lease/keepalive": gateway.RenewLease}

type connKey struct{}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	if err := s.port.CheckBrowser(r); err != nil {
		writeError(w, http.StatusForbidden, codes.PermissionDenied, api.AsError(err).Message)
		return
	}
	for _, earlier := range [...]string{"/v3alpha/", "/v3beta/"} {
		if rest, ok := strings.CutPrefix(r.URL.Path, earlier); ok {
			r.URL.Path = "/v3/" + rest
		}
	}
	switch r.URL.Path {
	case "/version":
		writeJSON(w, http.StatusOK, versions{version, version, version})
	case "/health":
		s.serveHealth(w, r.URL.Query().Get("serializable") == "true")
	case "/livez", "/readyz":
		if failure := s.gateway.NotReady(); failure != nil && r.URL.Path == "/readyz" {
			http.Error(w, failure.Message, http.StatusServiceUnavailable)
		} else {
			http.Error(w, "ok", http.StatusOK)
		}
	case "/metrics":
		writeError(w, http.StatusNotFound, codes.NotFound, "rubicon: /metrics is on the port of `rubicon serve --listen`")
	default:
		if strings.HasPrefix(r.URL.Path, "/v3/") {
			s.serveCall(w, r)
		} else {
			writeError(w, http.StatusNotFound, codes.NotFound, "rubicon: this port serves only version 3 of etcd's API, under /v3")
		}
	}
}

type versions struct {
	Server  string `json:"etcdserver"`
	Cluster string `json:"etcdcluster"`
	Storage string `json:"storage"`
}

type healthReport struct {
	Health string `json:"health"`
	Reason string `json:"reason"`
}

func (s *Server) serveHealth(w http.ResponseWriter, aloneWillDo bool) {
	if failure := s.gateway.NotReady(); failure != nil && !aloneWillDo {
		writeJSON(w, http.StatusServiceUnavailable, healthReport{"false", failure.Message})
		return
	}
	writeJSON(w, http.StatusOK, healthReport{Health: "true"})
}

func (s *Server) serveCall(w http.ResponseWriter, r *http.Request) {
	kind, streams := streamKinds[r.URL.Path]
	if !streams {
		kind = gateway.Other
	}
	if name := path.Base(r.URL.Path); name == "lock" || name == "campaign" || name == "observe" {
		kind = gateway.Watch
	}
	from := newOrigin(r.Context().Value(connKey{}).(*peekedConn).Conn, kind)
	defer from.close()
	ctx, cancel := context.WithCancel(context.WithValue(r.Context(), originKey{}, from))
	defer cancel()
	r = r.WithContext(ctx)

	out := &wholeWriter{ResponseWriter: w, control: http.NewResponseController(w)}
	_, unknown := s.space.bearerOf(r.Header.Get("Authorization"), from)
	switch {
	case unknown != nil && (r.URL.Path == "/v3/auth/authenticate" || r.URL.Path == "/v3/cluster/member/list"):
		r.Body = http.MaxBytesReader(w, r.Body, api.MaxHeader)
	case unknown != nil && r.Header.Get("Grpc-Metadata-Token") == "":
		r.Body = http.NoBody // the call is refused whatever it says
	default:
		r.Body = http.MaxBytesReader(w, r.Body, maxJSONBody)
	}
	if streams && r.ContentLength < 0 {
		// Requests may go on after the first answer. These calls fail only on a closed connection.
		w.Header().Set("Connection", "close")
		_, _ = out.control.EnableFullDuplex(), out.control.SetReadDeadline(time.Time{})
		defer func() { _ = out.control.SetReadDeadline(time.Now()) }()
	} else {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			writeError(w, http.StatusTooManyRequests, codes.ResourceExhausted, "rubicon: cannot read the request: "+err.Error())
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	s.json.ServeHTTP(out, r)
	out.finish()
}

func writeError(w http.ResponseWriter, httpCode int, code codes.Code, text string) {
	writeJSON(w, httpCode, jsonError{text, int32(code), text})
}
