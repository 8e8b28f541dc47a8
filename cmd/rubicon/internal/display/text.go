// Package display makes output for people and for programs in which other users' text cannot act on a terminal.
package display

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Text returns a name, an owner or a value as it is or, if it holds control, direction or other invisible
// characters, in quotes with those escaped.
func Text(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, invisible) && !strings.HasPrefix(text, `"`) {
		return text
	}
	return strconv.QuoteToGraphic(text)
}

// Message escapes the invisible characters of a sentence that may quote anyone.
func Message(text string) string {
	var out strings.Builder
	for _, r := range text {
		if invisible(r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// Lines returns a value for a terminal as it is, in whole lines, if it has nothing invisible but line ends and tabs.
// Otherwise it is on one line, in quotes with escapes.
func Lines(text string) string {
	harmful := func(r rune) bool { return r != '\n' && r != '\t' && invisible(r) }
	if !utf8.ValidString(text) || strings.ContainsFunc(strings.ReplaceAll(text, "\r\n", "\n"), harmful) {
		text = strconv.QuoteToGraphic(text)
	}
	return strings.TrimSuffix(text, "\n") + "\n"
}

func invisible(r rune) bool { return !unicode.IsGraphic(r) }

// Shorten cuts a text to so many characters, and marks the cut.
func Shorten(text string, characters int) string {
	if runes := []rune(text); len(runes) > characters {
		return string(runes[:characters-1]) + "…"
	}
	return text
}

// JSON writes a value on one line. It also escapes the invisible characters that JSON would let through.
func JSON(w io.Writer, value any) error {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	line := make([]byte, 0, encoded.Len())
	for _, r := range encoded.String() {
		if r == '\n' || !invisible(r) {
			line = utf8.AppendRune(line, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			line = fmt.Appendf(line, `\u%04x`, unit)
		}
	}
	_, err := w.Write(line)
	return err
}

// Duration gives a time to the precision that a reader cares about.
func Duration(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d <= 0:
		return "0s"
	case d < 10*time.Millisecond:
		return fmt.Sprintf("%.2fms", d.Seconds()*1000)
	case d < time.Second:
		return fmt.Sprintf("%dms", d.Milliseconds())
	case d < time.Minute:
		return d.Truncate(100 * time.Millisecond).String()
	case d < time.Hour:
		return fmt.Sprintf("%dm%02ds", d/time.Minute, d%time.Minute/time.Second)
	case d < day:
		return fmt.Sprintf("%dh%02dm", d/time.Hour, d%time.Hour/time.Minute)
	}
	return fmt.Sprintf("%dd%02dh", d/day, d%day/time.Hour)
}

// Size gives a number of bytes.
func Size(size int64) string {
	switch {
	case size < 1e3:
		return fmt.Sprintf("%d bytes", size)
	case size < 1e6:
		return fmt.Sprintf("%.1f kB", float64(size)/1e3)
	}
	return fmt.Sprintf("%.1f MB", float64(size)/1e6)
}

// Count gives a number with its noun, such as "1 lock" or "2 locks".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
