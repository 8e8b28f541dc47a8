package api

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"
)

// DecodeText returns a body or a file as UTF-8 without a byte-order mark. It recognises UTF-16, which PowerShell
// writes, by its mark or, in text that starts with an ASCII character, by the zero byte beside it.
// The result may share memory with data. An error never shows the text, which may be a secret.
func DecodeText(data []byte) ([]byte, error) {
	if order := utf16Order(data); order != nil {
		var ok bool
		if data, ok = fromUTF16(data, order); !ok {
			return nil, Errorf(CodeInvalid, "the text starts like UTF-16 but is not valid UTF-16: use UTF-8")
		}
	}
	for bytes.HasPrefix(data, byteOrderMark) {
		data = data[len(byteOrderMark):]
	}
	if !utf8.Valid(data) {
		return nil, Errorf(CodeInvalid, "line %d is not valid UTF-8: convert the text from its code page to UTF-8",
			firstInvalidLine(data))
	}
	return data, nil
}

var byteOrderMark = []byte("\uFEFF")

func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
		return nil
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		return binary.LittleEndian
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 refuses half a surrogate pair, which decoders commonly replace: that would change a lock's name.
func fromUTF16(data []byte, order binary.ByteOrder) (text []byte, ok bool) {
	text = make([]byte, 0, len(data)/2)
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) && len(data) >= 4 {
			data = data[2:]
			if r = utf16.DecodeRune(r, rune(order.Uint16(data))); r == utf8.RuneError {
				return nil, false
			}
		}
		if r == 0 || utf16.IsSurrogate(r) {
			return nil, false
		}
		text = utf8.AppendRune(text, r)
	}
	return text, len(data) == 0
}

func firstInvalidLine(data []byte) (number int) {
	for line := range bytes.Lines(data) {
		if number++; !utf8.Valid(line) {
			break
		}
	}
	return number
}
