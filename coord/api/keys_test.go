package api_test

import (
	"reflect"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"rubicon/coord/api"
)

func TestBadTransactionsAreRefusedWithTheCause(t *testing.T) {
	for body, cause := range map[string]string{
		`{}`: "empty",
		`{"space":"Big","then":[{"get":{"key":"a"}}]}`:                   "a-z",
		`{"then":[{"put":{"key":"a"}}]}`:                                 "then[0]: value is missing",
		`{"then":[{"put":{"key":"","value":""}}]}`:                       "key is missing",
		`{"then":[{"put":{"key":"a","key_base64":"YQ==","value":""}}]}`:  "key or key_base64, not both",
		`{"then":[{"put":{"key":"a","value":"","value_base64":""}}]}`:    "value or value_base64, not both",
		`{"then":[{"put":{"key":"a","value_base64":"a b"}}]}`:            "not base64",
		`{"then":[{"put":{"key":"a","value":"","space":"s"}}]}`:          "whole transaction",
		`{"else":[{"delete":{"prefix":""}}]}`:                            `else[0]: key and prefix are missing`,
		`{"then":[{"delete":{"prefix":"a","all":true}}]}`:                "without key or prefix",
		`{"then":[{"get":{"key":""}}]}`:                                  "missing or empty",
		`{"then":[{"add":{"key":"a","by":9007199254740993}}]}`:           "2^53",
		`{"then":[{"add":{"key":"a"},"get":{"key":"a"}}]}`:               "exactly one of put",
		`{"if":[{"key":"a"}]}`:                                           "exactly one of exists",
		`{"if":[{"key":"a","exists":false,"version":0}]}`:                "exactly one of exists",
		`{"if":[{"lock":"a"}]}`:                                          "token is missing",
		`{"if":[{"lock":"a","token":1,"key":"a","exists":true}]}`:        "not both",
		`{"then":[{"get":{"key":"` + strings.Repeat("k", 4097) + `"}}]}`: "4097 bytes",
	} {
		var req api.TxnRequest
		err := json.Unmarshal([]byte(body), &req)
		if err == nil {
			err = req.Normalize()
		}
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.80s gives %v, want %q", body, err, cause)
		}
	}
}

func roundTrip[T any](t *testing.T, sent T, has string) (got T) {
	t.Helper()
	text, err := json.Marshal(sent)
	if err != nil || !strings.Contains(string(text), has) {
		t.Fatalf("wrote %s, want %s in it: %v", text, has, err)
	}
	if err := json.Unmarshal(text, &got, json.RejectUnknownMembers(true)); err != nil {
		t.Fatal(err)
	}
	return got
}

func TestAnyBytesAndZerosSurviveJSON(t *testing.T) {
	for text, has := range map[string]string{"": `"value":""`, "é\x00": `"value":"é\u0000"`, "\xff": `"value_base64":"/w=="`} {
		key := "k" + text
		req := api.TxnRequest{
			Space: "s",
			If:    []api.Condition{{Key: key, Value: &text}, {Key: key, Exists: new(false)}, {Key: key, Version: new(int64(0))}},
			Then: []api.TxnOp{
				{Put: &api.PutKeyRequest{Key: key, Value: &text}}, {Delete: &api.DeleteKeysRequest{Prefix: key}},
				{Add: &api.AddKeyRequest{Key: key, By: new(int64(0))}}, {Get: &api.GetKeysRequest{Key: key}},
			},
		}
		if got := roundTrip(t, req, has); got.Normalize() != nil || !reflect.DeepEqual(got, req) {
			t.Errorf("sent %+v, got %+v", req, got)
		}
		entry := api.KeyEntry{Key: key, Value: text, CreateRevision: 2, ModRevision: 3, Version: 4, Lease: "l"}
		message := api.KeyWatchMessage{Keys: []api.KeyEntry{entry}, Events: []api.KeyEvent{{Kind: api.EventPut, KeyEntry: entry, Previous: &entry}}}
		if got := roundTrip(t, message, has); !reflect.DeepEqual(got, message) {
			t.Errorf("sent %+v, got %+v", message, got)
		}
		if onLease := (api.LeaseKey{Space: "s", Key: key}); roundTrip(t, onLease, `"space":"s"`) != onLease {
			t.Errorf("%+v has changed", onLease)
		}
	}
}
