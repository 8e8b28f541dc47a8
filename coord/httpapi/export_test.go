package httpapi

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// Limits are lower limits for one node. A zero field keeps the usual one.
type Limits struct {
	Files, Calls                          int
	Header, Request, Write, Ping, Silence time.Duration
}

var (
	lowered   sync.Map // Limits by host name
	hostCount atomic.Int64
)

// Host returns a name that gives these limits to a node that has it among its allowed hosts.
func (l Limits) Host() string {
	host := fmt.Sprintf("limits-%d.test", hostCount.Add(1))
	lowered.Store(host, l)
	return host
}

func init() {
	usual := limitsFor
	limitsFor = func(cfg Config) limits {
		l := usual(cfg)
		l.reload = 20 * time.Millisecond
		for _, host := range cfg.AllowedHosts {
			if found, ok := lowered.Load(host); ok {
				found.(Limits).apply(&l)
			}
		}
		return l
	}
}

func (low Limits) apply(l *limits) {
	l.files = low.Files
	l.calls = cmp.Or(low.Calls, l.calls)
	l.header, l.request, l.write = cmp.Or(low.Header, l.header), cmp.Or(low.Request, l.request), cmp.Or(low.Write, l.write)
	l.ping, l.silence = cmp.Or(low.Ping, l.ping), cmp.Or(low.Silence, l.silence)
}

// Routes lists "METHOD PATH" of all routes but the dashboard's.
func Routes() (routes []string) {
	for _, r := range makeRoutes(nil, nil) {
		routes = append(routes, r.method+" "+r.path)
	}
	return routes
}
