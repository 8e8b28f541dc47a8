package api

import (
	"bytes"
	"math"
	"strconv"
	"strings"
	"time"
)

// Duration is a number of seconds in JSON. It is also read from text such as "500ms" or "1m30s".
type Duration time.Duration

// Wait is a Duration that may be Forever.
type Wait time.Duration

// Forever is the wait that never runs out.
const Forever Wait = math.MaxInt64

const (
	foreverText = "forever"
	day         = 24 * time.Hour
	digits      = "0123456789."
	ttlRange    = "from 500ms to 30 days"
)

var units = map[string]time.Duration{
	"ns": time.Nanosecond,
	"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond,
	"ms": time.Millisecond, "msec": time.Millisecond, "millisecond": time.Millisecond, "milliseconds": time.Millisecond,
	"s": time.Second, "sec": time.Second, "secs": time.Second, "second": time.Second, "seconds": time.Second,
	"m": time.Minute, "min": time.Minute, "mins": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hrs": time.Hour, "hour": time.Hour, "hours": time.Hour,
	"d": day, "day": day, "days": day,
}

// ParseDuration reads a bare number of seconds ("30", "0.5") or numbers with units ("500ms", "1m30s", "30S",
// "2 days"). The result may be negative. What does not fit a time.Duration is refused.
func ParseDuration(text string) (Duration, error) {
	rest, negative := strings.CutPrefix(strings.ToLower(strings.TrimSpace(text)), "-")
	if !negative {
		rest = strings.TrimPrefix(rest, "+")
	}
	total, problem := parseTerms(withUnit(rest))
	if problem != "" {
		return 0, Errorf(CodeInvalid, "%s %s", Quote(text), problem)
	}
	if negative {
		total = -total
	}
	return Duration(total), nil
}

// withUnit turns a bare number, which JSON may give with an exponent, into plain digits and "s".
func withUnit(text string) string {
	switch {
	case text == "":
		return text
	case strings.Trim(text, digits) == "":
		return text + "s"
	case strings.Trim(text, digits+"e+-") == "":
		if seconds, err := strconv.ParseFloat(text, 64); err == nil || math.IsInf(seconds, 1) {
			return strconv.FormatFloat(min(seconds, math.MaxInt64), 'f', -1, 64) + "s"
		}
	}
	return text
}

func parseTerms(text string) (total time.Duration, problem string) {
	const (
		malformed = "is not a duration: write a number of seconds, or 500ms, 10s, 1m30s"
		overflow  = "is too long for a duration"
	)
	if strings.Contains(text, ",") {
		return 0, "has a comma, which could mark decimals or thousands: write 1.5 or 1500"
	}
	for first := true; first || text != ""; first = false {
		afterNumber := strings.TrimLeft(text, digits)
		number := text[:len(text)-len(afterNumber)]
		end := strings.IndexAny(afterNumber, digits)
		if end < 0 {
			end = len(afterNumber)
		}
		unit, known := units[strings.TrimSpace(afterNumber[:end])]
		if !known || strings.Trim(number, ".") == "" || strings.Count(number, ".") > 1 {
			return 0, malformed
		}
		term, fits := scale(number, unit)
		if !fits || term > math.MaxInt64-total {
			return 0, overflow
		}
		total, text = total+term, afterNumber[end:]
	}
	return total, ""
}

// scale multiplies a decimal number by a unit. The whole part is exact, and so is a fraction of a second.
func scale(number string, unit time.Duration) (product time.Duration, fits bool) {
	whole, fraction, _ := strings.Cut(number, ".")
	var count int64
	if whole != "" {
		var err error
		if count, err = strconv.ParseInt(whole, 10, 64); err != nil || count > int64(math.MaxInt64/unit) {
			return 0, false
		}
	}
	var part time.Duration
	for i := len(fraction) - 1; i >= 0; i-- {
		part = (part + time.Duration(fraction[i]-'0')*unit) / 10
	}
	product = time.Duration(count) * unit
	return product + part, part <= math.MaxInt64-product
}

// ParseWait reads what ParseDuration reads, or "forever". A negative wait is refused.
func ParseWait(text string) (Wait, error) {
	if strings.EqualFold(strings.TrimSpace(text), foreverText) {
		return Forever, nil
	}
	d, err := ParseDuration(text)
	if err != nil {
		return 0, Errorf(CodeInvalid, "%s; a wait without end is %q", AsError(err).Message, foreverText)
	}
	return Wait(d), checkWait(Wait(d))
}

// ParseTTL is ParseDuration and CheckTTL. Every error gives the allowed range.
func ParseTTL(text string) (Duration, error) {
	ttl, err := ParseDuration(text)
	if err != nil {
		return 0, Errorf(CodeInvalid, "%s; a ttl must be %s", AsError(err).Message, ttlRange)
	}
	return ttl, CheckTTL(ttl)
}

// CheckTTL refuses a TTL outside MinTTL to MaxTTL.
func CheckTTL(ttl Duration) error {
	if time.Duration(ttl) < MinTTL || time.Duration(ttl) > MaxTTL {
		return Errorf(CodeInvalid, "a ttl must be %s, not %s", ttlRange, ttl)
	}
	return nil
}

func checkWait(wait Wait) error {
	if wait < 0 {
		return Errorf(CodeInvalid, "a wait cannot be negative (%s): give 0 not to wait, or %q", wait, foreverText)
	}
	return nil
}

// String gives the form of time.Duration, which ParseDuration reads.
func (d Duration) String() string { return time.Duration(d).String() }

// String gives a form that ParseWait reads.
func (w Wait) String() string {
	if w == Forever {
		return foreverText
	}
	return Duration(w).String()
}

// AppendSeconds appends d as an exact decimal number of seconds.
func (d Duration) AppendSeconds(out []byte) []byte {
	const second = uint64(time.Second)
	nanos := uint64(d)
	if d < 0 {
		out, nanos = append(out, '-'), -nanos
	}
	out = strconv.AppendUint(out, nanos/second, 10)
	if nanos%second == 0 {
		return out
	}
	// The leading 1 keeps the fraction's zeros, and then gives its place to the point.
	point := len(out)
	out = strconv.AppendUint(out, second+nanos%second, 10)
	out[point] = '.'
	return bytes.TrimRight(out, "0")
}

// MarshalJSON writes a number of seconds.
func (d Duration) MarshalJSON() ([]byte, error) {
	return d.AppendSeconds(make([]byte, 0, 24)), nil
}

// UnmarshalJSON reads a number of seconds, or a string for ParseDuration.
func (d *Duration) UnmarshalJSON(data []byte) error {
	return unmarshalText(data, d, ParseDuration)
}

// MarshalJSON writes a number of seconds, or "forever".
func (w Wait) MarshalJSON() ([]byte, error) {
	if w == Forever {
		return []byte(`"` + foreverText + `"`), nil
	}
	return Duration(w).MarshalJSON()
}

// UnmarshalJSON reads a number of seconds, or a string for ParseWait.
func (w *Wait) UnmarshalJSON(data []byte) error {
	return unmarshalText(data, w, ParseWait)
}

func unmarshalText[T Duration | Wait](data []byte, out *T, parse func(string) (T, error)) error {
	text := string(data)
	if text == "null" {
		return nil
	}
	if strings.HasPrefix(text, `"`) {
		if unquoted, err := strconv.Unquote(text); err == nil {
			text = unquoted
		}
	}
	value, err := parse(text)
	if err == nil {
		*out = value
	}
	return err
}
