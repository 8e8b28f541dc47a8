package httpapi

import (
	"bytes"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"rubicon/coord/api"
	"rubicon/coord/api/quick"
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

func encodeMessage(out *bytes.Buffer, m *api.SessionMessage) {
	if quick.WriteMessage(out, m) {
		out.WriteByte('\n')
	} else {
		encodeLine(out, m)
	}
}

// build makes the work on a large message take its turn, so that it leaves processors for the loop and for renewals.
func (s *Server) build(large bool, work func()) {
	if large {
		s.gateway.BeginBuilding()
		defer s.gateway.EndBuilding()
	}
	work()
}
