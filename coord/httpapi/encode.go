package httpapi

import (
	"bytes"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"rubicon/coord/api"
)

// anyText mends invalid UTF-8, as may be in an error of the operating system, where the default is to fail.
var anyText = jsontext.AllowInvalidUTF8(true)

// encodeLine appends one of package api's types, all of which can be encoded, and a line feed.
func encodeLine(out *bytes.Buffer, value any) {
	if err := json.MarshalWrite(out, value, anyText); err != nil {
		panic(err)
	}
	out.WriteByte('\n')
}

// encodeMessage is encodeLine, without reflection for the two answers that make up a lock cycle.
func encodeMessage(out *bytes.Buffer, m *api.SessionMessage) {
	if m.Released == nil && (m.Grant == nil || m.Grant.Tokens != nil) {
		encodeLine(out, m)
		return
	}
	line := strconv.AppendUint(append(out.AvailableBuffer(), `{"type":"result","id":`...), m.ID, 10)
	if m.Released != nil {
		line = strconv.AppendBool(append(line, `,"released":`...), *m.Released)
	} else {
		line = appendGrant(append(line, `,"grant":`...), m.Grant)
	}
	out.Write(append(line, "}\n"...))
}

func appendGrant(line []byte, g *api.Grant) []byte {
	line = appendText(append(line, `{"name":`...), g.Name)
	line = strconv.AppendUint(append(line, `,"token":`...), g.Token, 10)
	line = appendText(append(line, `,"lease":`...), g.Lease)
	line = g.ExpiresIn.AppendSeconds(append(line, `,"expires_in":`...))
	if g.Waited {
		line = append(line, `,"waited":true`...)
	}
	return append(line, '}')
}

func appendText(line []byte, text string) []byte {
	line, _ = jsontext.AppendQuote(line, text) // it mends invalid UTF-8, which is its only error
	return line
}
