package api

import (
	"encoding/base64"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
)

// Base64 is any bytes. Only its text form, as in JSON, is encoded.
type Base64 string

// MarshalText writes standard base64, with padding.
func (b Base64) MarshalText() ([]byte, error) {
	return base64.StdEncoding.AppendEncode(nil, []byte(b)), nil
}

var standardAlphabet = strings.NewReplacer("-", "+", "_", "/", "\r", "", "\n", "")

// UnmarshalText also reads the alphabet for URLs, and text that is wrapped in lines or lacks its padding.
func (b *Base64) UnmarshalText(text []byte) error {
	data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(standardAlphabet.Replace(string(text)), "="))
	if err != nil {
		return Errorf(CodeInvalid, "%s is not base64: encode it, and in a query write + as %%2B", Quote(string(text)))
	}
	*b = Base64(data)
	return nil
}

// split moves what is not UTF-8 to the field for base64.
func split(text *string, other *Base64) {
	if !utf8.ValidString(*text) {
		*text, *other = "", Base64(*text)
	}
}

func splitValue(text **string, other **Base64) {
	if *text != nil && !utf8.ValidString(**text) {
		*text, *other = nil, new(Base64(**text))
	}
}

// MarshalJSON uses base64 for what is not UTF-8.
func (c Condition) MarshalJSON() ([]byte, error) {
	type plain Condition
	split(&c.Key, &c.KeyBase64)
	splitValue(&c.Value, &c.ValueBase64)
	return json.Marshal(plain(c))
}

// MarshalJSON uses base64 for what is not UTF-8.
func (r PutKeyRequest) MarshalJSON() ([]byte, error) {
	type plain PutKeyRequest
	split(&r.Key, &r.KeyBase64)
	splitValue(&r.Value, &r.ValueBase64)
	return json.Marshal(plain(r))
}

// MarshalJSON uses base64 for what is not UTF-8.
func (r DeleteKeysRequest) MarshalJSON() ([]byte, error) {
	type plain DeleteKeysRequest
	split(&r.Key, &r.KeyBase64)
	split(&r.Prefix, &r.PrefixBase64)
	return json.Marshal(plain(r))
}

// MarshalJSON uses base64 for what is not UTF-8.
func (r AddKeyRequest) MarshalJSON() ([]byte, error) {
	type plain AddKeyRequest
	split(&r.Key, &r.KeyBase64)
	return json.Marshal(plain(r))
}

// MarshalJSON uses base64 for what is not UTF-8.
func (r GetKeysRequest) MarshalJSON() ([]byte, error) {
	type plain GetKeysRequest
	split(&r.Key, &r.KeyBase64)
	split(&r.Prefix, &r.PrefixBase64)
	return json.Marshal(plain(r))
}

// entryJSON is a KeyEntry or a KeyEvent as it is written.
type entryJSON struct {
	Kind           EventKind `json:"kind,omitzero"`
	Key            string    `json:"key,omitzero"`
	KeyBase64      Base64    `json:"key_base64,omitzero"`
	Value          *string   `json:"value,omitzero"`
	ValueBase64    *Base64   `json:"value_base64,omitzero"`
	CreateRevision int64     `json:"create_revision"`
	ModRevision    int64     `json:"mod_revision"`
	Version        int64     `json:"version"`
	Lease          string    `json:"lease"`
	Revision       int64     `json:"revision,omitzero"`
	Previous       *KeyEntry `json:"previous,omitzero"`
}

// MarshalJSON uses key_base64 and value_base64 for what is not UTF-8.
func (e KeyEvent) MarshalJSON() ([]byte, error) {
	out := entryJSON{
		Kind: e.Kind, Key: e.Key, Value: &e.Value, CreateRevision: e.CreateRevision, ModRevision: e.ModRevision,
		Version: e.Version, Lease: e.Lease, Revision: e.Revision, Previous: e.Previous,
	}
	split(&out.Key, &out.KeyBase64)
	splitValue(&out.Value, &out.ValueBase64)
	return json.Marshal(&out)
}

// UnmarshalJSON reads what MarshalJSON writes.
func (e *KeyEvent) UnmarshalJSON(text []byte) error {
	var value string
	var other Base64
	in := entryJSON{Value: &value, ValueBase64: &other}
	err := json.Unmarshal(text, &in)
	*e = KeyEvent{Kind: in.Kind, Previous: in.Previous, KeyEntry: KeyEntry{
		Key: in.Key + string(in.KeyBase64), Value: value + string(other), CreateRevision: in.CreateRevision,
		ModRevision: in.ModRevision, Version: in.Version, Lease: in.Lease, Revision: in.Revision,
	}}
	return err
}

// MarshalJSON uses key_base64 and value_base64 for what is not UTF-8.
func (e KeyEntry) MarshalJSON() ([]byte, error) { return KeyEvent{KeyEntry: e}.MarshalJSON() }

// UnmarshalJSON reads what MarshalJSON writes.
func (e *KeyEntry) UnmarshalJSON(text []byte) error {
	var event KeyEvent
	err := event.UnmarshalJSON(text)
	*e = event.KeyEntry
	return err
}

type leaseKeyJSON struct {
	Space     string `json:"space"`
	Key       string `json:"key,omitzero"`
	KeyBase64 Base64 `json:"key_base64,omitzero"`
}

// MarshalJSON uses key_base64 for a key that is not UTF-8.
func (k LeaseKey) MarshalJSON() ([]byte, error) {
	out := leaseKeyJSON{Space: k.Space, Key: k.Key}
	split(&out.Key, &out.KeyBase64)
	return json.Marshal(&out)
}

// UnmarshalJSON reads what MarshalJSON writes.
func (k *LeaseKey) UnmarshalJSON(text []byte) error {
	var in leaseKeyJSON
	err := json.Unmarshal(text, &in)
	*k = LeaseKey{Space: in.Space, Key: in.Key + string(in.KeyBase64)}
	return err
}
