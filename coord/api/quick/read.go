package quick

import (
	"bytes"
	"time"

	"rubicon/coord/api"
)

// ReadRequest reads what WriteRequest writes, or reports that it has changed nothing. It declines a field that is
// spelled out as empty or zero, which a node may have to refuse.
func ReadRequest(line []byte, into *api.SessionRequest) bool {
	r := reader{rest: line}
	request := api.SessionRequest{ID: r.number(`{"id":`)}
	if name := r.text(`,"acquire":{"name":`); name != "" {
		request.Acquire = r.acquire(name)
	} else if name := r.text(`,"release":{"name":`); name != "" {
		request.Release = &api.ReleaseRequest{
			Name: name, Token: r.number(`,"token":`), Settled: r.skip(`,"settled":true`), Retry: r.retry(),
		}
	} else {
		return false
	}
	if request.ID == 0 || !r.endsWith("}}") {
		return false
	}
	*into = request
	return true
}

// ReadMessage reads what WriteMessage writes, or reports that it has changed nothing.
func ReadMessage(line []byte, into *api.SessionMessage) bool {
	r := reader{rest: line}
	message, end := api.SessionMessage{Type: api.SessionResult, ID: r.number(`{"type":"result","id":`)}, "}"
	if name := r.text(`,"grant":{"name":`); name != "" {
		g := &api.Grant{Name: name, Token: r.number(`,"token":`), Lease: r.text(`,"lease":`)}
		g.ExpiresIn, g.Waited = r.seconds(`,"expires_in":`), r.skip(`,"waited":true`)
		message.Grant, end = g, "}}"
	} else if released := r.skip(`,"released":true`); released || r.skip(`,"released":false`) {
		message.Released = new(released)
	} else {
		return false
	}
	if message.ID == 0 || !r.endsWith(end) {
		return false
	}
	*into = message
	return true
}

// reader takes fields off a line, in the writer's order. One that does not come next reads as zero. One whose value
// is unusual does too, and stays in the way, so that the line is declined at its end.
type reader struct{ rest []byte }

func (r *reader) acquire(name string) *api.AcquireRequest {
	a := &api.AcquireRequest{Name: name}
	if ttl := r.seconds(`,"ttl":`); ttl != 0 {
		a.TTL = new(ttl)
	}
	a.Lease = r.text(`,"lease":`)
	if a.Wait = api.Forever; !r.skip(`,"wait":"forever"`) {
		a.Wait = api.Wait(r.seconds(`,"wait":`))
	}
	a.Mode, a.Limit = api.Mode(r.text(`,"mode":`)), r.count(`,"limit":`)
	a.Owner, a.Value, a.Retry = r.text(`,"owner":`), r.text(`,"value":`), r.retry()
	return a
}

func (r *reader) retry() api.Retry {
	return api.Retry{Request: r.text(`,"request":`), Attempt: r.count(`,"attempt":`)}
}

// after returns what follows a prefix, or nil.
func (r *reader) after(prefix string) []byte {
	if len(r.rest) < len(prefix) || string(r.rest[:len(prefix)]) != prefix {
		return nil
	}
	return r.rest[len(prefix):]
}

func (r *reader) skip(text string) bool {
	rest := r.after(text)
	if rest != nil {
		r.rest = rest
	}
	return rest != nil
}

func (r *reader) endsWith(braces string) bool {
	return r.skip(braces) && (len(r.rest) == 0 || string(r.rest) == "\n")
}

func (r *reader) text(field string) string {
	rest := r.after(field)
	if len(rest) == 0 || rest[0] != '"' {
		return ""
	}
	length := bytes.IndexByte(rest[1:], '"')
	if length <= 0 {
		return ""
	}
	value := string(rest[1 : 1+length])
	if !needsNoEscape(value) {
		return ""
	}
	r.rest = rest[length+2:]
	return value
}

// The most digits that surely fit a uint64, and an int or the seconds of a duration.
const (
	longNumber  = 19
	shortNumber = 9
)

func (r *reader) number(field string) uint64 { return r.whole(field, longNumber) }
func (r *reader) count(field string) int     { return int(r.whole(field, shortNumber)) }

func (r *reader) whole(field string, mostDigits int) uint64 {
	rest := r.after(field)
	value, length := digits(rest, mostDigits)
	if length == 0 || rest[0] == '0' {
		return 0
	}
	r.rest = rest[length:]
	return value
}

func (r *reader) seconds(field string) api.Duration {
	rest := r.after(field)
	whole, length := digits(rest, shortNumber)
	if length == 0 || length > 1 && rest[0] == '0' {
		return 0
	}
	value := time.Duration(whole) * time.Second
	if rest = rest[length:]; len(rest) > 0 && rest[0] == '.' {
		fraction, length := digits(rest[1:], shortNumber)
		if length == 0 {
			return 0
		}
		for range shortNumber - length {
			fraction *= 10
		}
		value, rest = value+time.Duration(fraction), rest[1+length:]
	}
	if value != 0 {
		r.rest = rest
	}
	return api.Duration(value)
}

func digits(text []byte, most int) (value uint64, length int) {
	for ; length < min(len(text), most) && '0' <= text[length] && text[length] <= '9'; length++ {
		value = 10*value + uint64(text[length]-'0')
	}
	return value, length
}
