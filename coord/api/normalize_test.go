package api_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
)

type request interface{ Normalize() error }

const (
	composed   = "caf\u00e9"
	decomposed = "cafe\u0301"
)

var (
	retry      = api.Retry{Request: "0123456789abcdef"}
	tenSeconds = new(api.Duration(10 * time.Second))
)

func TestNamesAreOpaqueButForNFC(t *testing.T) {
	for _, name := range []string{"a", "A", "a/", "a//b", "a/../b", "a b", "%2F#<b>", composed, "\ufb01", strings.Repeat("x", api.MaxName)} {
		if got, err := api.NormalizeName(name); err != nil || got != name {
			t.Errorf("%q became %q, %v", name, got, err)
		}
	}
	// Too long as typed, but not once it is composed.
	if got, err := api.NormalizeName(strings.Repeat(decomposed, 100)); err != nil || got != strings.Repeat(composed, 100) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestBadNamesAreToldTheCause(t *testing.T) {
	for name, cause := range map[string]string{
		"": "empty", " a": "starts with white space", "\ufeffa": "U+FEFF", "a\u00a0": "ends with white space",
		"a\r": "carriage return", "a\x1b[2J": "U+001B", "a\u009b": "U+009B", "caf\xe9": "UTF-8",
	} {
		_, err := api.NormalizeName(name)
		wantRefusal(t, err, api.CodeInvalid, cause)
		if err != nil && strings.ContainsAny(err.Error(), "\r\x1b\u009b") {
			t.Errorf("a control character got into %q", err)
		}
	}
}

func TestRequestsTakeTheirNormalForm(t *testing.T) {
	for _, c := range []struct{ given, want request }{
		{&api.AcquireRequest{Name: decomposed}, &api.AcquireRequest{Name: composed, TTL: tenSeconds, Mode: api.Exclusive}},
		{
			&api.AcquireRequest{Names: []string{"b", decomposed}, Limit: 2, Lease: "x\r\n", Wait: api.Forever - 1, Retry: retry},
			&api.AcquireRequest{Names: []string{"b", composed}, Limit: 2, Lease: "x", Wait: api.Forever, Mode: api.Shared, Retry: retry},
		},
		{&api.AcquireRequest{Name: "a", Mode: "SHARED"}, &api.AcquireRequest{Name: "a", TTL: tenSeconds, Mode: api.Shared}},
		{&api.ReleaseRequest{Name: decomposed, Names: []string{}, Token: 1}, &api.ReleaseRequest{Name: composed, Token: 1}},
		{&api.HoldRequest{Name: decomposed, Token: 1}, &api.HoldRequest{Name: composed, Token: 1}},
		{&api.UpdateRequest{Name: decomposed, Token: 1, Value: decomposed}, &api.UpdateRequest{Name: composed, Token: 1, Value: decomposed}},
		{&api.ShowRequest{Name: decomposed}, &api.ShowRequest{Name: composed}},
		{&api.ListRequest{Prefix: decomposed + " ", After: decomposed}, &api.ListRequest{Prefix: composed + " ", After: composed, Limit: 100}},
		{&api.GrantLeaseRequest{}, &api.GrantLeaseRequest{TTL: tenSeconds}},
		{&api.ListLeasesRequest{}, &api.ListLeasesRequest{Limit: 100}},
		{&api.WatchRequest{Prefix: decomposed, Cursor: "c\n"}, &api.WatchRequest{Prefix: composed, Cursor: "c"}},
		{&api.MemberChange{Add: " d "}, &api.MemberChange{Add: "d"}},
	} {
		for range 2 {
			if err := c.given.Normalize(); err != nil || !reflect.DeepEqual(c.given, c.want) {
				t.Errorf("got %+v, %v; want %+v", c.given, err, c.want)
			}
		}
	}
}

func TestNormalizeLeavesTheCallersSliceAlone(t *testing.T) {
	names := []string{decomposed}
	if err := (&api.AcquireRequest{Names: names}).Normalize(); err != nil || names[0] != decomposed {
		t.Errorf("got %q, %v", names, err)
	}
}

func TestContradictoryRequestsAreRefused(t *testing.T) {
	for cause, given := range map[string]request{
		"name or names":       &api.AcquireRequest{Name: "a", Names: []string{"b"}},
		"twice":               &api.AcquireRequest{Names: []string{composed, decomposed}},
		"ttl or lease":        &api.AcquireRequest{Name: "a", TTL: tenSeconds, Lease: "x"},
		"500ms to 30 days":    &api.AcquireRequest{Name: "a", TTL: new(api.Duration(0))},
		"needs a request id":  &api.AcquireRequest{Name: "a", Lease: "x", Wait: 1},
		"negative":            &api.AcquireRequest{Name: "a", Wait: -1},
		"semaphore, which":    &api.AcquireRequest{Name: "a", Mode: api.Exclusive, Limit: 2},
		"from 1 to 10000":     &api.AcquireRequest{Name: "a", Limit: -1},
		`not "read"`:          &api.AcquireRequest{Name: "a", Mode: "read"},
		"owner is not valid":  &api.AcquireRequest{Name: "a", Owner: "\xff"},
		"at least 16":         &api.AcquireRequest{Name: "a", Retry: api.Retry{Request: "1"}},
		"attempt needs":       &api.GrantLeaseRequest{Retry: api.Retry{Attempt: 2}},
		"say what to release": &api.ReleaseRequest{Name: "a"},
		"go with one name":    &api.ReleaseRequest{Names: []string{"a"}, Force: true},
		"token or force":      &api.ReleaseRequest{Name: "a", Token: 1, Force: true},
		"goes with force":     &api.ReleaseRequest{Name: "a", Tokens: []uint64{1}},
		"tokens is empty":     &api.ReleaseRequest{Name: "a", Force: true, Tokens: []uint64{}},
		"token is missing":    &api.HoldRequest{Name: "a"},
		"lease is missing":    &api.LeaseRequest{Lease: " "},
		"from 1 to 1000":      &api.ListRequest{Limit: api.MaxPageSize + 1},
		"name or prefix":      &api.WatchRequest{Name: "a", Prefix: "b"},
		"add or remove":       &api.MemberChange{},
	} {
		wantRefusal(t, given.Normalize(), api.CodeInvalid, cause)
	}
}

func TestSizesAreAllowedUpToTheirLimit(t *testing.T) {
	text := func(size int) string { return strings.Repeat("x", size) }
	for field, c := range map[string]struct {
		limit int
		of    func(size int) request
	}{
		"name":  {api.MaxName, func(n int) request { return &api.ShowRequest{Name: text(n)} }},
		"owner": {api.MaxOwner, func(n int) request { return &api.AcquireRequest{Name: "a", Owner: text(n)} }},
		"value": {api.MaxValue, func(n int) request { return &api.UpdateRequest{Name: "a", Token: 1, Value: text(n)} }},
		"request": {api.MaxRequestID, func(n int) request {
			return &api.GrantLeaseRequest{Retry: api.Retry{Request: text(n)}}
		}},
		"names": {api.MaxNamesPerRequest, func(n int) request {
			var r api.AcquireRequest
			for i := range n {
				r.Names = append(r.Names, text(i+1))
			}
			return &r
		}},
	} {
		if err := c.of(c.limit).Normalize(); err != nil {
			t.Errorf("%s at its limit: %v", field, err)
		}
		wantRefusal(t, c.of(c.limit+1).Normalize(), api.CodeTooLarge, field+" has")
	}
}

func TestTextIsDecodedFromWhatWindowsWrites(t *testing.T) {
	for _, data := range []string{
		"a\U0001F512", "\xef\xbb\xbfa\U0001F512",
		"\xff\xfea\x00\x3d\xd8\x12\xdd", "a\x00\x3d\xd8\x12\xdd",
		"\xfe\xff\x00a\xd8\x3d\xdd\x12", "\x00a\xd8\x3d\xdd\x12",
	} {
		if got, err := api.DecodeText([]byte(data)); err != nil || string(got) != "a\U0001F512" {
			t.Errorf("%q became %q, %v", data, got, err)
		}
	}
	for data, cause := range map[string]string{
		"a\ncaf\xe9": "line 2", "a\x00b": "UTF-16", "a\x00\x3d\xd8": "UTF-16", "a\x00\x3d\xd8b\x00": "UTF-16", "\xff\xfe\x00\x00": "UTF-16",
	} {
		_, err := api.DecodeText([]byte(data))
		wantRefusal(t, err, api.CodeInvalid, cause)
	}
}
