package port

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestAProxyThatDropsThePortIsNamedAndTheDashboardStillLoads(t *testing.T) {
	p := &Port{set: &Set{}, hosts: hostList{"locks.example"}}
	check := func(method, path, origin string) error {
		r := httptest.NewRequest(method, "http://locks.example"+path, nil)
		r.Header.Set("Origin", origin)
		return p.CheckBrowser(r)
	}
	if err := check(http.MethodGet, "/ui/main.js", "http://locks.example:8080"); err != nil {
		t.Errorf("a script: %v", err)
	}
	if err := check(http.MethodPost, "/v1/locks/release", "http://locks.example:8080"); err == nil || !strings.Contains(err.Error(), "Host header") {
		t.Errorf("a call: %v", err)
	}
	if check(http.MethodGet, "/ui/main.js", "http://other.example") == nil {
		t.Error("another site may load a script")
	}
}
