package quick

import (
	"bytes"
	"strconv"
	"unicode/utf8"

	"rubicon/coord/api"
)

// WriteRequest appends an acquire or a release of one name, or reports that it has not.
func WriteRequest(out *bytes.Buffer, r *api.SessionRequest) bool {
	w := writer{line: out.AvailableBuffer()}
	w.number(`{"id":`, r.ID)
	switch {
	case r.ID == 0:
		return false
	case r.Acquire != nil && *r == api.SessionRequest{ID: r.ID, Acquire: r.Acquire}:
		w.acquire(r.Acquire)
	case r.Release != nil && *r == api.SessionRequest{ID: r.ID, Release: r.Release}:
		w.release(r.Release)
	default:
		return false
	}
	return w.finish(out)
}

// WriteMessage appends the grant of one name or the answer to a release, or reports that it has not.
func WriteMessage(out *bytes.Buffer, m *api.SessionMessage) bool {
	w := writer{line: out.AvailableBuffer()}
	w.number(`{"type":"result","id":`, m.ID)
	switch {
	case m.ID == 0:
		return false
	case m.Grant != nil && *m == api.SessionMessage{Type: api.SessionResult, ID: m.ID, Grant: m.Grant}:
		w.grant(m.Grant)
	case m.Released != nil && *m == api.SessionMessage{Type: api.SessionResult, ID: m.ID, Released: m.Released}:
		w.line = strconv.AppendBool(append(w.line, `,"released":`...), *m.Released)
	default:
		return false
	}
	return w.finish(out)
}

// writer builds a line. Each field is given with all that stands before its value, and is left out if it is zero.
type writer struct {
	line     []byte
	declined bool
}

func (w *writer) finish(out *bytes.Buffer) bool {
	if !w.declined {
		out.Write(append(w.line, '}'))
	}
	return !w.declined
}

func (w *writer) acquire(a *api.AcquireRequest) {
	w.require(a.Name != "" && a.Names == nil && a.Limit >= 0)
	w.text(`,"acquire":{"name":`, a.Name)
	if a.TTL != nil {
		w.seconds(`,"ttl":`, *a.TTL)
	}
	w.text(`,"lease":`, a.Lease)
	if w.flag(`,"wait":"forever"`, a.Wait == api.Forever); a.Wait != api.Forever && a.Wait != 0 {
		w.seconds(`,"wait":`, api.Duration(a.Wait))
	}
	w.text(`,"mode":`, string(a.Mode))
	w.number(`,"limit":`, uint64(a.Limit))
	w.text(`,"owner":`, a.Owner)
	w.text(`,"value":`, a.Value)
	w.retry(a.Retry)
}

func (w *writer) release(r *api.ReleaseRequest) {
	w.require(r.Name != "" && r.Names == nil && !r.Force && r.Tokens == nil)
	w.text(`,"release":{"name":`, r.Name)
	w.number(`,"token":`, r.Token)
	w.flag(`,"settled":true`, r.Settled)
	w.retry(r.Retry)
}

// retry also ends the call.
func (w *writer) retry(r api.Retry) {
	w.require(r.Attempt >= 0)
	w.text(`,"request":`, r.Request)
	w.number(`,"attempt":`, uint64(r.Attempt))
	w.line = append(w.line, '}')
}

func (w *writer) grant(g *api.Grant) {
	w.require(g.Name != "" && g.Token != 0 && g.Tokens == nil && g.Lease != "")
	w.text(`,"grant":{"name":`, g.Name)
	w.number(`,"token":`, g.Token)
	w.text(`,"lease":`, g.Lease)
	w.seconds(`,"expires_in":`, g.ExpiresIn)
	w.flag(`,"waited":true`, g.Waited)
	w.line = append(w.line, '}')
}

func (w *writer) require(usual bool) { w.declined = w.declined || !usual }

func (w *writer) text(field, value string) {
	if value != "" {
		w.require(needsNoEscape(value))
		w.line = append(append(append(append(w.line, field...), '"'), value...), '"')
	}
}

func (w *writer) number(field string, value uint64) {
	if value != 0 {
		w.line = strconv.AppendUint(append(w.line, field...), value, 10)
	}
}

func (w *writer) flag(field string, set bool) {
	if set {
		w.line = append(w.line, field...)
	}
}

// seconds writes a zero too.
func (w *writer) seconds(field string, value api.Duration) {
	w.line = value.AppendSeconds(append(w.line, field...))
}

func needsNoEscape(text string) bool {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c == '"' || c == '\\' {
			return false
		}
	}
	return utf8.ValidString(text)
}
