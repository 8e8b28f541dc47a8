package httpapi_test

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"testing"
	"time"
	"unicode/utf16"

	"rubicon/coord/api"
)

func inUTF16(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func TestBodiesAsPeopleSendThem(t *testing.T) {
	a, _, _, name := shared(t)
	name += "/é𝄞"
	body := func(ttl, limit string) string {
		return fmt.Sprintf(`{"name":"%s","ttl":%s,"limit":%s}`, name, ttl, limit)
	}
	clean := body(`600`, `50`)
	for _, text := range []string{
		clean, "\uFEFF" + clean, " \r\n" + clean + "\r\n",
		inUTF16("\uFEFF"+clean+"\r\n", binary.LittleEndian), inUTF16("\uFEFF"+clean, binary.BigEndian), inUTF16(clean, binary.LittleEndian),
		fmt.Sprintf("{\r\n\t\"name\" : \"%s\",\r\n\t\"ttl\": 600.0, \"limit\": 50.0, \"mode\": \"Shared\", \"lease\": null\r\n}", name),
		body(`"600"`, `"50"`), body(`"600s"`, `" 50 "`), body(`"600S"`, `50`), body(`"10 min"`, `50`), body(`6e2`, `50`),
	} {
		for _, contentType := range []string{"", "application/x-www-form-urlencoded"} {
			grant := as[api.Grant](a.with("Content-Type", contentType).do(http.MethodPost, acquire, text))
			hold := as[api.Hold](a.post(checkIt, `{"name":"%s","token":"%d"}`, name, grant.Token))
			ttl := as[api.Lease](a.get(leases + "/" + grant.Lease + "?stale=YES")).TTL
			equal(t, text, fmt.Sprint(hold.Limit, ttl), fmt.Sprint(50, 10*time.Minute))
		}
	}
}

func TestBadBodiesAreRefusedWithTheCause(t *testing.T) {
	a, _, _, _ := shared(t)
	for body, cause := range map[string]string{
		``:                                 "name of the lock is missing",
		`{"name":"x","tll":5}`:             `unknown field "tll": this request takes name, names, ttl`,
		`{"Name":"x"}`:                     `unknown field "Name"`,
		`{"name":"x","ttl":5,"ttl":6}`:     `field "ttl" is repeated`,
		`{"name":"x","n\u0061me":"y"}`:     `field "name" is repeated`,
		`{"name":"x"} {"name":"y"}`:        "line 1, column 14",
		"{\"name\":\"x\",\n}":              "malformed at line",
		`{“name”:“x”}`:                     "straight double quotes",
		`{"name":"x"`:                      "ends too early",
		`'{name:x}'`:                       "quoting of your shell",
		`name=x`:                           "one JSON object",
		`["x"]`:                            "one JSON object",
		`{"name":7}`:                       `"name" must be text`,
		`{"names":"x"}`:                    `"names" must be a list`,
		`{"names":["x","x"]}`:              "twice",
		`{"name":"x "}`:                    "white space",
		`{"name":"x\r"}`:                   "carriage return",
		`{"name":"\ud800"}`:                "malformed",
		"{\"name\":\"caf\xe9\"}":           "not valid UTF-8",
		`{"name":"x","ttl":"1,5"}`:         "comma",
		`{"name":"x","limit":"1.000"}`:     `field "limit"`,
		`{"name":"x","limit":2.5}`:         "whole number",
		`{"name":"x","wait":true}`:         `field "wait"`,
		`{"name":"x","wait":-1}`:           "negative",
		`{"name":"x","request":"1"}`:       "at least 16",
		`{"name":"x","ttl":1,"lease":"y"}`: "not both",
	} {
		a.do(http.MethodPost, acquire, body).refused(api.CodeInvalid, cause)
	}
	a.post(checkIt, `{"name":"x","token":1.7e15}`).refused(api.CodeInvalid, "digits only") // it may have been rounded
}

func TestBadQueriesAreRefusedWithTheCause(t *testing.T) {
	a, _, _, _ := shared(t)
	for query, cause := range map[string]string{
		"name=a&name=b": `"name" is repeated`, "name=": "empty", "name=a&prefix=a": "one or the other", "limit=ten": `"limit"`,
		"stale=maybe": "neither true nor false", "name=100%": "%25", "name=a;b": "%3B", "name=caf%E9": "UTF-8",
	} {
		a.get("/v1/locks?"+query).refused(api.CodeInvalid, cause)
	}
	a.do(http.MethodGet, "/v1/locks", `{"name":"x"}`).refused(api.CodeInvalid, "in the query")
}

func TestABlankIsNotTakenForAFieldLeftOut(t *testing.T) {
	a, _, _, name := shared(t)
	holder, s := a.hold(name), a.session()
	for _, c := range []struct{ call, fields, cause string }{
		{"acquire", `"lease":""`, `"lease" is empty`},
		{"acquire", `"le\u0061se" : ""`, `"lease" is empty`},
		{"acquire", `"mode":""`, `"mode" is empty`},
		{"acquire", `"mode":"shared","limit":0`, `"limit" is empty or 0`},
		{"acquire", `"request":""`, `"request" is empty`},
		{"acquire", `"names":[]`, `"names" is empty`},
		{"acquire", `"wait":""`, "wait"},
		{"acquire", `"ttl":""`, "ttl"},
		{"release", `"force":true,"token":0`, `"token" is empty or 0`},
		{"release", `"force":true,"token":"0"`, `"token" is empty or 0`},
		{"release", `"force":true,"token":""`, "token"},
		{"release", `"force":true,"tokens":[]`, "tokens is empty"},
		{"release", `"force":true,"request":""`, `"request" is empty`},
		{"update", `"token":1,"request":""`, `"request" is empty`},
	} {
		body := fmt.Sprintf(`{"name":%q,%s}`, name, c.fields)
		a.do(http.MethodPost, "/v1/locks/"+c.call, body).refused(api.CodeInvalid, c.cause)
		s.refuses(fmt.Sprintf("%q:%s", c.call, body), api.CodeInvalid, c.cause)
	}
	a.post(acquire, `{"name":"","names":[%q]}`, name).refused(api.CodeInvalid, `"name" is empty`)
	a.post(leases, `{"request":""}`).refused(api.CodeInvalid, `"request" is empty`)
	a.post(members, `{"add":"","remove":"nobody"}`).refused(api.CodeInvalid, `"add" is empty`)
	a.post(members, `{"add":"nobody","remove":""}`).refused(api.CodeInvalid, `"remove" is empty`)
	a.on(checkIt, holder).ok()
	a.post(acquire, `{"name":"%s/other","owner":"lease","value":"","lease":null,"wait":0}`, name).ok()
}
