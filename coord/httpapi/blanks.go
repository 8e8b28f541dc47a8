package httpapi

import (
	"bytes"
	"cmp"
	"iter"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"rubicon/coord/api"
)

// refuseBlanks looks for fields that were given as "", 0 or [], where leaving them out asks for something else. Such
// a value is a script's unset variable, and once decoded it cannot be told from a field that is missing.
func refuseBlanks(text []byte, request any) error {
	switch r := request.(type) {
	case *api.SessionRequest:
		return refuseBlanksInCall(text, r)
	case *api.AcquireRequest:
		return cmp.Or(
			refuseBlankNames(text, r.Name, r.Names),
			refuseBlank(text, r.Lease == "", `"lease"`, "to get a new lease"),
			refuseBlank(text, r.Mode == "", `"mode"`, "for the default"),
			refuseBlank(text, r.Limit == 0, `"limit"`, "if this is no semaphore"),
			refuseBlankID(text, r.Retry))
	case *api.ReleaseRequest:
		return cmp.Or(
			refuseBlankNames(text, r.Name, r.Names),
			refuseBlank(text, r.Token == 0, `"token"`, "to release by request or by force"),
			refuseBlankID(text, r.Retry))
	case *api.UpdateRequest:
		return refuseBlankID(text, r.Retry)
	case *api.GrantLeaseRequest:
		return refuseBlankID(text, r.Retry)
	case *api.PutKeyRequest:
		return refuseBlanksOnKeys(text, r.If)
	case *api.DeleteKeysRequest:
		return refuseBlanksOnKeys(text, r.If)
	case *api.AddKeyRequest:
		return refuseBlanksOnKeys(text, r.If)
	case *api.TxnRequest, *api.GetKeysRequest:
		return refuseBlanksOnKeys(text, nil)
	case *api.MemberChange:
		return cmp.Or(
			refuseBlank(text, r.Add == "", `"add"`, "to add no node"),
			refuseBlank(text, r.Remove == "", `"remove"`, "to remove no node"))
	}
	return nil
}

func refuseBlanksInCall(text []byte, r *api.SessionRequest) error {
	switch {
	case r.Acquire != nil:
		return refuseBlanks(text, r.Acquire)
	case r.Release != nil:
		return refuseBlanks(text, r.Release)
	case r.Update != nil:
		return refuseBlanks(text, r.Update)
	case r.GrantLease != nil:
		return refuseBlanks(text, r.GrantLease)
	case r.PutKey != nil:
		return refuseBlanks(text, r.PutKey)
	case r.DeleteKeys != nil:
		return refuseBlanks(text, r.DeleteKeys)
	case r.AddKey != nil:
		return refuseBlanks(text, r.AddKey)
	case r.Txn != nil || r.GetKeys != nil:
		return refuseBlanksOnKeys(text, nil)
	}
	return nil
}

// refuseBlanksOnKeys looks at every depth of a call on keys.
func refuseBlanksOnKeys(text []byte, conditions []api.Condition) error {
	if conditions != nil && len(conditions) == 0 {
		return invalid(`field "if" is empty: give a condition, or leave it out to write whatever the state`)
	}
	if !bytes.Contains(text, []byte(`""`)) && !bytes.Contains(text, []byte("null")) {
		return nil
	}
	for name, decoder := range members(text) {
		if name == "by" && decoder.PeekKind() == 'n' { // JavaScript writes NaN so
			return invalid(`field "by" is null: give a whole number, or leave it out to add 1`)
		}
		if slices.Contains([]string{"space", "key", "key_base64", "lease", "lock", "request"}, name) {
			if value, _ := decoder.ReadValue(); string(value) == `""` {
				return invalid("field %q is empty: give it a value, or leave it out", name)
			}
		}
	}
	return nil
}

func refuseBlankNames(text []byte, name string, names []string) error {
	return cmp.Or(
		refuseBlank(text, name == "" && len(names) > 0, `"name"`, "if names has them all"),
		refuseBlank(text, name != "" && names != nil && len(names) == 0, `"names"`, "if name is the only one"))
}

func refuseBlankID(text []byte, retry api.Retry) error {
	return refuseBlank(text, retry.Request == "", `"request"`, "if the call is never sent again")
}

func refuseBlank(text []byte, isZero bool, quotedField, whenLeftOut string) error {
	if isZero && hasField(text, quotedField) {
		return invalid("field %s is empty or 0: give it a value, or leave it out %s", quotedField, whenLeftOut)
	}
	return nil
}

// hasField reports whether valid JSON has a member of this name, at any depth, that is not null.
func hasField(text []byte, quoted string) bool {
	if !bytes.Contains(text, []byte(quoted)) && !bytes.Contains(text, []byte(`\u00`)) {
		return false // nearly always, which spares a second reading
	}
	for name, decoder := range members(text) {
		if name == quoted[1:len(quoted)-1] && decoder.PeekKind() != 'n' {
			return true
		}
	}
	return false
}

// members yields the name of each member, at any depth, with a decoder that stands before its value.
func members(text []byte) iter.Seq2[string, *jsontext.Decoder] {
	return func(yield func(string, *jsontext.Decoder) bool) {
		decoder := jsontext.NewDecoder(bytes.NewBuffer(text))
		for {
			token, err := decoder.ReadToken()
			within, read := decoder.StackIndex(decoder.StackDepth())
			if err != nil || within == '{' && read%2 == 1 && !yield(token.String(), decoder) {
				return
			}
		}
	}
}
