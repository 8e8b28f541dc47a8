package quick_test

import (
	"bytes"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"pgregory.net/rapid"

	"rubicon/coord/api"
	"rubicon/coord/api/quick"
)

// sparse draws a value by reflection, so that a new field which this package lacks fails here. Many fields are zero.
func sparse[T any](t *rapid.T) *T {
	value := new(rapid.Make[T]().Draw(t, "value"))
	var thin func(reflect.Value)
	thin = func(v reflect.Value) {
		for i := range v.NumField() {
			switch field := v.Field(i); {
			case field.Kind() == reflect.Struct:
				thin(field)
			case rapid.IntRange(0, 2).Draw(t, "kept") == 0 || field.Kind() == reflect.Slice && field.Len() < 3:
				field.SetZero()
			case field.Kind() == reflect.String && rapid.IntRange(0, 5).Draw(t, "plain") > 0:
				field.SetString(rapid.StringMatching(`[a-zé</ ]{1,5}`).Draw(t, "text"))
			case field.CanInt() && field.Int() < 0 && rapid.Bool().Draw(t, "positive"):
				field.SetInt(-field.Int())
			}
		}
	}
	thin(reflect.ValueOf(value).Elem())
	return value
}

func drawRequest(t *rapid.T) *api.SessionRequest {
	r := &api.SessionRequest{ID: rapid.Uint64().Draw(t, "id"), Ping: rapid.IntRange(0, 9).Draw(t, "more") == 9}
	if rapid.Bool().Draw(t, "acquires") {
		r.Acquire = sparse[api.AcquireRequest](t)
	} else {
		r.Release = sparse[api.ReleaseRequest](t)
	}
	return r
}

func drawMessage(t *rapid.T) *api.SessionMessage {
	m := &api.SessionMessage{Type: api.SessionResult, ID: rapid.Uint64().Draw(t, "id")}
	if rapid.Bool().Draw(t, "grants") {
		m.Grant = sparse[api.Grant](t)
		if rapid.Bool().Draw(t, "one name") {
			m.Grant.Tokens = nil
		}
	} else {
		m.Released = new(rapid.Bool().Draw(t, "released"))
	}
	return m
}

// misspell makes a few small changes, of the kinds that could pass for the usual spelling.
func misspell(t *rapid.T, line []byte) []byte {
	pieces := []string{"", "0", "9", "99999999999", ".", "-", "e1", `"`, `\`, " ", "\n", "\xff", "}", ",", `,"name":"x"`}
	for range rapid.IntRange(0, 2).Draw(t, "changes") {
		from := rapid.IntRange(0, len(line)).Draw(t, "at")
		to := min(len(line), from+rapid.IntRange(0, 2).Draw(t, "removed"))
		line = slices.Concat(line[:from], []byte(rapid.SampledFrom(pieces).Draw(t, "piece")), line[to:])
	}
	return line
}

func readsAsTheJSONPackage[T any](line []byte, read func([]byte, *T) bool, fail func(string, ...any)) {
	var got, want T
	if read(line, &got) {
		if err := json.Unmarshal(line, &want, json.RejectUnknownMembers(true)); err != nil {
			fail("took %q: %v", line, err)
		}
	}
	if !reflect.DeepEqual(got, want) {
		fail("read %q as %+v, want %+v", line, got, want)
	}
}

func agrees[T any](t *testing.T, draw func(*rapid.T) *T, write func(*bytes.Buffer, *T) bool, read func([]byte, *T) bool) {
	rapid.Check(t, func(t *rapid.T) {
		for range 30 {
			value, out := draw(t), bytes.NewBufferString("before")
			plain, err := json.Marshal(value)
			want := "before"
			if write(out, value) {
				want += string(plain)
			}
			if out.String() != want {
				t.Fatalf("wrote %s, want %s (%v)", out, want, err)
			}
			readsAsTheJSONPackage(misspell(t, plain), read, t.Fatalf)
		}
	})
}

func TestRequestsMeanWhatTheyDoToTheJSONPackage(t *testing.T) {
	agrees(t, drawRequest, quick.WriteRequest, quick.ReadRequest)
}

func TestMessagesMeanWhatTheyDoToTheJSONPackage(t *testing.T) {
	agrees(t, drawMessage, quick.WriteMessage, quick.ReadMessage)
}

func roundTrips[T any](t *testing.T, value T, write func(*bytes.Buffer, *T) bool, read func([]byte, *T) bool) {
	t.Helper()
	var line bytes.Buffer
	var got T
	if !write(&line, &value) || !read(line.Bytes(), &got) || !reflect.DeepEqual(got, value) {
		t.Errorf("%+v was written as %q, and read as %+v", value, &line, got)
	}
}

func TestTheUsualCycleIsNotDeclined(t *testing.T) {
	retry, ttl := api.Retry{Request: strings.Repeat("r", 16), Attempt: 2}, api.Duration(1500*time.Millisecond)
	for _, request := range []api.SessionRequest{
		{ID: 1, Acquire: &api.AcquireRequest{Name: "é/1", TTL: &ttl, Wait: api.Forever, Owner: "me", Retry: retry}},
		{ID: 2, Acquire: &api.AcquireRequest{Name: "a", Lease: "l", Wait: api.Wait(ttl), Mode: api.Shared, Limit: 3, Value: "v"}},
		{ID: 3, Release: &api.ReleaseRequest{Name: "a", Token: 1 << 60, Settled: true, Retry: retry}},
	} {
		roundTrips(t, request, quick.WriteRequest, quick.ReadRequest)
	}
	for _, message := range []api.SessionMessage{
		{Type: api.SessionResult, ID: 1, Grant: &api.Grant{Name: "a", Token: 1 << 60, Lease: "l", ExpiresIn: ttl, Waited: true}},
		{Type: api.SessionResult, ID: 2, Released: new(false)},
	} {
		roundTrips(t, message, quick.WriteMessage, quick.ReadMessage)
	}
}

func TestFieldsThatAreSpelledOutAsBlankAreDeclined(t *testing.T) {
	for _, field := range []string{`"ttl":0`, `"lease":""`, `"wait":0.0`, `"mode":""`, `"limit":0`, `"request":""`} {
		if line := `{"id":1,"acquire":{"name":"a",` + field + `}}`; quick.ReadRequest([]byte(line), new(api.SessionRequest)) {
			t.Errorf("took %s", line)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte(`{"id":1,"acquire":{"name":"a","ttl":1.5,"wait":"forever","limit":2,"request":"r","attempt":1}}`))
	f.Add([]byte(`{"id":1,"release":{"name":"a","token":7,"settled":true}}`))
	f.Add([]byte(`{"type":"result","id":1,"grant":{"name":"a","token":7,"lease":"l","expires_in":9.999}}`))
	f.Fuzz(func(t *testing.T, line []byte) {
		readsAsTheJSONPackage(line, quick.ReadRequest, t.Fatalf)
		readsAsTheJSONPackage(line, quick.ReadMessage, t.Fatalf)
	})
}
