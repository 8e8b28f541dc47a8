package port

import (
	"cmp"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"rubicon/coord/api"
)

// checkExposure keeps a node that others could reach from starting unprotected by mistake.
func checkExposure(cfg Config, at Address, ip net.IP) error {
	var missing []string
	if cfg.TLSCertFile == "" {
		missing = append(missing, "TLS (--tls-cert, --tls-key)")
	}
	if cfg.AuthFile == "" {
		missing = append(missing, "a tokens file (--tokens-file)")
	}
	if ip.IsLoopback() || cfg.Insecure || missing == nil {
		return nil
	}
	return api.Errorf(api.CodeInvalid, "listening for clients on %q goes beyond loopback, which needs %s; or give --insecure to do without",
		at.Listen, strings.Join(missing, " and "))
}

func publicURL(cfg Config, at Address, bound string) (string, error) {
	scheme := "http"
	if cfg.TLSCertFile != "" {
		scheme = "https"
	}
	host, port, _ := net.SplitHostPort(bound)
	if named := hostOf(at.Listen); named != "" && named != "localhost" && !isIP(named) {
		host = named // a certificate is more likely to have the name than its address
	} else if net.ParseIP(host).IsUnspecified() {
		host = machineName()
	}
	advertised := strings.TrimSpace(at.Advertise)
	if !strings.Contains(advertised, "://") {
		if _, _, err := net.SplitHostPort(advertised); err != nil {
			advertised = net.JoinHostPort(cmp.Or(strings.Trim(advertised, "[]"), host), port)
		}
		advertised = scheme + "://" + strings.Replace(advertised, "%", "%25", 1)
	}
	parsed, err := url.Parse(strings.TrimSuffix(advertised, "/"))
	if err != nil || !isBaseURL(parsed) {
		return "", api.Errorf(api.CodeInvalid, "%sadvertise must be a host, HOST:PORT or an http or https URL without a user or a path", at.Flags)
	}
	return parsed.String(), nil
}

func isBaseURL(u *url.URL) bool {
	_, err := strconv.ParseUint(cmp.Or(u.Port(), "80"), 10, 16)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") &&
		u.Hostname() != "" && u.User == nil && u.Path == "" && u.RawQuery == ""
}

func machineName() string {
	name, _ := os.Hostname() // without one, the node can still be reached from here
	return cmp.Or(name, "localhost")
}

// hostList is the names that may be in a Host header. A page that has pointed its own name at this node, to pass
// as the same origin, gives itself away there. That takes a name, so addresses are always allowed.
type hostList []string

func newHostList(cfg Config, at Address, public string) (hostList, error) {
	hosts := hostList{"localhost", "*.localhost", hostOf(machineName()), hostOf(at.Listen), hostOf(public)}
	for _, entry := range cfg.AllowedHosts {
		for _, name := range strings.Fields(strings.ReplaceAll(entry, ",", " ")) {
			host := hostOf(name)
			if host != "*" && (host == "" || strings.ContainsAny(strings.TrimPrefix(host, "*."), "*/@")) {
				return nil, api.Errorf(api.CodeInvalid, "--allowed-hosts takes names such as locks.example, *.example or *, not %q", name)
			}
			hosts = append(hosts, host)
		}
	}
	return hosts, nil
}

func (l hostList) allows(host string) bool {
	return host == "" || isIP(host) || slices.ContainsFunc(l, func(allowed string) bool {
		suffix, wild := strings.CutPrefix(allowed, "*")
		return host == allowed || wild && strings.HasSuffix(host, suffix)
	})
}

// hostOf takes the bare name, in lower case, out of a host, a host:port or a URL.
func hostOf(address string) string {
	if _, rest, ok := strings.Cut(address, "://"); ok {
		address = strings.TrimSuffix(rest, "/")
	}
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(address, "[]"), "."))
}

func isIP(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}

// CheckBrowser refuses what a foreign page could make its visitor's browser send.
func (p *Port) CheckBrowser(r *http.Request) error {
	if host := hostOf(r.Host); !p.hosts.allows(host) && !p.set.certificate.covers(host) {
		return api.Errorf(api.CodeForbidden, "this node does not answer to the name %s: use its address, "+
			"or start it with that name in --allowed-hosts", api.Quote(host))
	}
	if !isCrossSite(r) || opensDashboard(r) {
		return nil
	}
	if hostOf(r.Header.Get("Origin")) != hostOf(r.Host) || r.Header.Get("Sec-Fetch-Site") != "" {
		return api.Errorf(api.CodeForbidden, "a page of another site may not call this node: call it from a server or a script")
	}
	// Only the ports differ. The dashboard's scripts are public, and must load for the page to show this error.
	if r.Method == http.MethodGet && strings.HasPrefix(r.URL.Path, "/ui/") {
		return nil
	}
	return api.Errorf(api.CodeForbidden, "a page of another site may not call this node, and this one is on another port. "+
		"A proxy in front must keep the port in the Host header: for nginx, `proxy_set_header Host $host:$server_port`")
}

func isCrossSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin := r.Header.Get("Origin")
	_, host, _ := strings.Cut(origin, "://")
	return origin != "" && !strings.EqualFold(withoutUsualPort(host), withoutUsualPort(r.Host))
}

func withoutUsualPort(host string) string {
	return strings.TrimSuffix(strings.TrimSuffix(host, ":80"), ":443")
}

// opensDashboard recognises a person following a link.
func opensDashboard(r *http.Request) bool {
	return r.Method == http.MethodGet && r.URL.Path == "/" &&
		r.Header.Get("Sec-Fetch-Mode") == "navigate" && r.Header.Get("Sec-Fetch-Dest") == "document"
}
