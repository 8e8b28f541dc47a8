package httpapi

import (
	"reflect"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"

	"rubicon/coord/api"
	"rubicon/coord/internal/access"
	"rubicon/coord/internal/gateway"
)

// FuzzRequest checks that any text is either refused as the client's fault, or is a call that means the same when
// it is written out and read again.
func FuzzRequest(f *testing.F) {
	for _, seed := range []string{
		`{"id":1,"acquire":{"names":["a","é"],"ttl":"1m30S","wait":"forever","limit":"2","request":"0123456789abcdef","attempt":1}}`,
		`{"id":"2","release":{"name":"a","force":"yes","tokens":[1,"2",3.0]}}`,
		`{"id":3,"list":{"prefix":"a/","limit":10,"after":null}}`, `{"id":4,"renew_lease":{"lease":" x "}}`,
		"\uFEFF{\"id\":5,\"grant_lease\":{\"ttl\":1e1}}\r\n", "\xff\xfe{\x00}\x00", `{"id":6,"id":7}`, `{"update":[]}`,
	} {
		f.Add([]byte(seed))
	}
	read := func(text []byte) (*gateway.Call, error) {
		c := new(gateway.Call)
		text, err := api.DecodeText(text)
		if err == nil {
			err = decodeSessionRequest(text, &c.SessionRequest)
		}
		if err == nil {
			err = c.Prepare(new(gateway.Gateway).NewClient(access.Anyone(), nil), time.Now())
		}
		return c, err
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		c, err := read(text)
		if failure := api.AsError(err); failure != nil {
			findID(text)
			if failure.Code != api.CodeInvalid && failure.Code != api.CodeTooLarge || !utf8.ValidString(failure.Message) {
				t.Fatalf("refused with %q", failure)
			}
			return
		}
		written, err := json.Marshal(c.SessionRequest)
		if err != nil {
			t.Fatal(err)
		}
		if again, err := read(written); err != nil || !reflect.DeepEqual(again.SessionRequest, c.SessionRequest) {
			t.Fatalf("%s was read back as %+v, %v", written, again.SessionRequest, err)
		}
	})
}
