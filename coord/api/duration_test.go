package api_test

import (
	stdjson "encoding/json"
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"rubicon/coord/api"
)

func wantRefusal(t *testing.T, err error, code api.Code, cause string) {
	t.Helper()
	if !errors.Is(err, &api.Error{Code: code}) || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want %s with %q", err, code, cause)
	}
}

func TestDurationsAreReadAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"30": 30 * time.Second, "30s": 30 * time.Second, "30S": 30 * time.Second, " 30 s\r\n": 30 * time.Second,
		"+30": 30 * time.Second, "3e1": 30 * time.Second, "3.0E+1": 30 * time.Second, "030": 30 * time.Second,
		"1m30s": 90 * time.Second, "1 min 30 sec": 90 * time.Second, "1.5m": 90 * time.Second,
		"0.5": 500 * time.Millisecond, ".5": 500 * time.Millisecond, "500MS": 500 * time.Millisecond,
		"5e-1": 500 * time.Millisecond, "0.30000000000000004": 300 * time.Millisecond, "15µs": 15 * time.Microsecond,
		"30d": api.MaxTTL, "0": 0, "-1": -time.Second, "9223372036.854775807": math.MaxInt64,
	} {
		if got, err := api.ParseDuration(text); err != nil || time.Duration(got) != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestUnclearOrHugeDurationsAreRefused(t *testing.T) {
	for cause, texts := range map[string][]string{
		"not a duration": {"", " ", "s", ".", "-", "--1", "1m30", "1.2.3", "1 000", "1e", "0x10", "NaN", "inf", "1 month", "1m-3s", "forever"},
		"comma":          {"1,5", "1,500ms"},
		"too long":       {"9223372036854775807", "18446744073709551617", "9223372036.854775808", "1e19", "1e999", "106752d", "106751d24h"},
	} {
		for _, text := range texts {
			_, err := api.ParseDuration(text)
			wantRefusal(t, err, api.CodeInvalid, cause)
		}
	}
}

func TestEveryBadTTLIsToldTheRange(t *testing.T) {
	for _, text := range []string{"0", "-1", "499ms", "0.499999999", "30d1ns", "9223372036854775807", "soon"} {
		_, err := api.ParseTTL(text)
		wantRefusal(t, err, api.CodeInvalid, "from 500ms to 30 days")
	}
	for text, want := range map[string]time.Duration{"500ms": api.MinTTL, "30 days": api.MaxTTL} {
		if got, err := api.ParseTTL(text); err != nil || time.Duration(got) != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestAWaitMayBeForeverButNotNegative(t *testing.T) {
	if got, err := api.ParseWait(" Forever "); err != nil || got != api.Forever {
		t.Errorf("got %v, %v", got, err)
	}
	for _, text := range []string{"-1", "1e30", "always"} {
		_, err := api.ParseWait(text)
		wantRefusal(t, err, api.CodeInvalid, `"forever"`)
	}
}

type timed struct {
	D api.Duration `json:"d"`
	W api.Wait     `json:"w"`
}

func TestDurationsSurviveBothJSONPackages(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	values := []timed{{0, api.Forever}, {math.MaxInt64, 0}, {-1, 1}}
	for range 1000 {
		values = append(values, timed{api.Duration(random.Int64() >> random.IntN(63)), api.Wait(random.Int64N(1e6) * 1e6)})
	}
	for _, want := range values {
		var viaStd, viaV2 timed
		std, err1 := stdjson.Marshal(want)
		v2, err2 := json.Marshal(want)
		err := errors.Join(err1, err2, stdjson.Unmarshal(v2, &viaStd), json.Unmarshal(std, &viaV2))
		if err != nil || viaStd != want || viaV2 != want {
			t.Fatalf("%v became %s, then %v and %v: %v", want, std, viaStd, viaV2, err)
		}
	}
}

func TestDurationsInJSONAreSeconds(t *testing.T) {
	var got timed
	if err := json.Unmarshal([]byte(`{"d":"1m0.05s","w":"forever"}`), &got); err != nil {
		t.Fatal(err)
	}
	if text, err := json.Marshal(got); err != nil || string(text) != `{"d":60.05,"w":"forever"}` {
		t.Errorf("got %s, %v", text, err)
	}
	wantRefusal(t, json.Unmarshal([]byte(`{"d":true}`), &got), api.CodeInvalid, "not a duration")
}
