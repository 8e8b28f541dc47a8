package httpapi

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"rubicon/coord/api"
	"rubicon/coord/api/quick"
)

// Both ways of reading refuse unknown and repeated fields, invalid UTF-8 and anything after the value.
var (
	plainJSON = json.RejectUnknownMembers(true)
	typedJSON = json.JoinOptions(plainJSON, json.WithUnmarshalers(json.JoinUnmarshalers(
		fromText(parseInt[int]), fromText(parseInt[int64]), fromText(parseUint), fromText(parseBool), fromText(api.ParseTTL),
	)))
)

// decodeJSON reads a request. Programs send the plain form, which is quicker to read; only if that fails is the
// text read again as a person may have typed it.
func decodeJSON[T any](text []byte, out *T) error {
	if json.Unmarshal(text, out, plainJSON) == nil {
		return refuseBlanks(text, out)
	}
	*out = *new(T)
	if err := json.Unmarshal(text, out, typedJSON); err != nil {
		return explain(err, text)
	}
	return refuseBlanks(text, out)
}

func decodeSessionRequest(text []byte, out *api.SessionRequest) error {
	if quick.ReadRequest(text, out) {
		return nil
	}
	return decodeJSON(text, out)
}

// fromText reads a number or a boolean whether or not it is in quotes.
func fromText[T any](parse func(string) (T, error)) *json.Unmarshalers {
	return json.UnmarshalFunc(func(raw []byte, out *T) (err error) {
		if string(raw) == "null" {
			return nil
		}
		if unquoted, err := jsontext.AppendUnquote(nil, raw); err == nil {
			raw = unquoted
		}
		*out, err = parse(string(raw))
		return err
	})
}

// wholeDigits drops a fraction of zeros, which languages with only floats may add.
func wholeDigits(text string) string {
	text = strings.TrimPrefix(strings.TrimSpace(text), "+")
	// Three zeros could be a group of thousands.
	if whole, fraction, _ := strings.Cut(text, "."); strings.Trim(fraction, "0") == "" && len(fraction) != 3 {
		return whole
	}
	return text
}

func parseInt[T int | int64](text string) (T, error) {
	number, err := strconv.ParseInt(wholeDigits(text), 10, reflect.TypeFor[T]().Bits())
	return T(number), numberError(text, err)
}

func parseUint(text string) (uint64, error) {
	number, err := strconv.ParseUint(wholeDigits(text), 10, 64)
	return number, numberError(text, err)
}

func numberError(text string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, strconv.ErrRange):
		return invalid("%s is too large", api.Quote(text))
	}
	return invalid("%s is not a whole number: write digits only", api.Quote(text))
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "yes", "1":
		return true, nil
	case "false", "no", "0":
		return false, nil
	}
	return false, invalid("%s is neither true nor false", api.Quote(text))
}

// explain puts an error of the JSON package in terms of the request.
func explain(err error, text []byte) error {
	if semantic, ok := errors.AsType[*json.SemanticError](err); ok {
		return explainValue(semantic)
	}
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !ok:
		return err
	case errors.Is(err, jsontext.ErrDuplicateName):
		return invalid("field %s is repeated: give it once", api.Quote(syntax.JSONPointer.LastToken()))
	case errors.Is(err, io.ErrUnexpectedEOF):
		return invalid("the JSON ends too early: look for a missing quote or brace")
	case !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")):
		return errNotAnObject
	}
	before := text[:min(int(syntax.ByteOffset), len(text))]
	line, column := 1+bytes.Count(before, []byte("\n")), len(before)-bytes.LastIndexByte(before, '\n')
	return invalid("the JSON is malformed at line %d, column %d: %v; send one object, with names and text in straight double quotes",
		line, column, syntax.Err)
}

var errNotAnObject = invalid(`a request must be one JSON object, such as {"name": "nightly"}, with no comment or ` +
	"other text before it: check the quoting of your shell")

func explainValue(err *json.SemanticError) error {
	field := api.Quote(strings.TrimPrefix(strings.ReplaceAll(string(err.JSONPointer), "/", "."), "."))
	if cause, ok := errors.AsType[*api.Error](err); ok {
		return invalid("field %s: %s", field, cause.Message)
	}
	switch {
	case errors.Is(err, json.ErrUnknownName):
		return invalid("unknown field %s: %s", api.Quote(err.JSONPointer.LastToken()), offer(fieldNames(err.GoType)))
	case err.JSONPointer == "" || err.GoType == nil:
		return errNotAnObject
	case err.GoType.Kind() == reflect.String:
		return invalid("field %s must be text in double quotes", field)
	case err.GoType.Kind() == reflect.Slice:
		return invalid("field %s must be a list in square brackets", field)
	}
	return invalid("field %s must be an object in braces", field)
}

func fieldNames(request reflect.Type) (names []string) {
	for _, field := range reflect.VisibleFields(request) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			names = append(names, name)
		}
	}
	return names
}

func offer(names []string) string {
	if len(names) == 0 {
		return "this request takes none"
	}
	return "this request takes " + strings.Join(names, ", ")
}

// findID gets what it can out of a session request that was refused, so that the error reaches its sender.
func findID(line []byte) uint64 {
	decoder := jsontext.NewDecoder(bytes.NewReader(line), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if open, err := decoder.ReadToken(); err != nil || open.Kind() != '{' {
		return 0
	}
	for {
		name, err := decoder.ReadToken()
		if err != nil || name.Kind() != '"' {
			return 0
		}
		isID := name.String() == "id"
		value, err := decoder.ReadValue()
		if err != nil {
			return 0
		}
		if id, err := parseUint(strings.Trim(string(value), `"`)); isID && err == nil {
			return id
		}
	}
}
