package api

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// NormalizeName returns the name of a lock in NFC, or says why it cannot be one.
func NormalizeName(name string) (string, error) {
	if name == "" {
		return "", Errorf(CodeInvalid, "the name of the lock is missing or empty: give 1 to %d bytes", MaxName)
	}
	name, err := normalizeStart("name", name)
	if err != nil {
		return "", err
	}
	if last, _ := utf8.DecodeLastRuneInString(name); isBlank(last) {
		return "", Errorf(CodeInvalid, "name %s ends with white space (%U): remove it", Quote(name), last)
	}
	return name, nil
}

// NormalizePrefix is NormalizeName for the start of a name, which may be empty or end with a space.
func NormalizePrefix(prefix string) (string, error) {
	return normalizeStart("prefix", prefix)
}

func normalizeStart(field, text string) (string, error) {
	if !utf8.ValidString(text) {
		return "", notUTF8(field)
	}
	if at := strings.IndexFunc(text, unicode.IsControl); at >= 0 {
		control, _ := utf8.DecodeRuneInString(text[at:])
		return "", Errorf(CodeInvalid, "%s %s has a control character (%U%s): remove it",
			field, Quote(text), control, controlNames[control])
	}
	if first, _ := utf8.DecodeRuneInString(text); isBlank(first) {
		return "", Errorf(CodeInvalid, "%s %s starts with white space (%U): remove it", field, Quote(text), first)
	}
	text = norm.NFC.String(text)
	if err := checkSize(field, text, MaxName); err != nil {
		return "", err
	}
	return text, nil
}

var controlNames = map[rune]string{'\t': ", a tab", '\n': ", a line feed", '\r': ", a carriage return"}

// isBlank counts a byte-order mark too: it comes along unseen when a name is read from a file.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' }

func checkText(field, text string, limit int) error {
	if !utf8.ValidString(text) {
		return notUTF8(field)
	}
	return checkSize(field, text, limit)
}

func checkSize(field, text string, limit int) error {
	if len(text) > limit {
		return Errorf(CodeTooLarge, "%s has %d bytes: shorten it to at most %d", field, len(text), limit)
	}
	return nil
}

func notUTF8(field string) error {
	return Errorf(CodeInvalid, "%s is not valid UTF-8: convert it from its code page", field)
}

// Quote makes a user's text fit for a message: in quotes, with what cannot be printed escaped, and cut if it is long.
func Quote(text string) string {
	const longest = 80
	if len(text) <= longest {
		return strconv.Quote(text)
	}
	end := longest
	for end > longest-utf8.UTFMax && !utf8.RuneStart(text[end]) {
		end--
	}
	return strconv.Quote(text[:end]) + "..."
}
