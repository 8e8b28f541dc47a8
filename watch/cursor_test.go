package watch

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net/url"
	"testing"

	"rubicon/caesar"
)

func sampleCursor() Cursor {
	c := Cursor{cluster: "0123456789abcdef", epoch: 3}
	return c.with([]caesar.ID{caesar.NewID(0, 0), caesar.NewID(0, 1), caesar.NewID(2, 700), caesar.NewID(6, 0)})
}

// sealed gives any bytes a valid checksum.
func sealed(body []byte) string {
	sum := crc32.Checksum(body, castagnoli)
	return cursorText.EncodeToString(binary.BigEndian.AppendUint32(append([]byte(nil), body...), sum))
}

func TestCursorSurvivesAURL(t *testing.T) {
	c := sampleCursor()
	text := c.String()
	back := parse(t, url.QueryEscape(text))
	if back.cluster != c.cluster || !back.covers(&c) || !c.covers(&back) {
		t.Errorf("%q came back as %+v", text, back)
	}
}

func TestDamagedCursorIsInvalid(t *testing.T) {
	text := sampleCursor().String()
	damaged := []string{"garbage", "12345", "AAAAAA", text + "A", text + "=", sealed([]byte{cursorVersion, 9})}
	for i := range len(text) {
		damaged = append(damaged, text[:i], text[:i]+string(text[i]^1)+text[i+1:])
	}
	for _, text := range damaged {
		if _, err := ParseCursor(text); !errors.Is(err, ErrInvalidCursor) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestCursorOfALaterReleaseIsReset(t *testing.T) {
	later := parse(t, sealed([]byte{cursorVersion + 1, 0xff}))
	if _, err := newNode(Limits{}).Resume(everything, later); !errors.Is(err, ErrReset) {
		t.Errorf("got %v", err)
	}
}

func FuzzParseCursor(f *testing.F) {
	raw, _ := cursorText.DecodeString(sampleCursor().String())
	f.Add(raw[:len(raw)-crc32.Size])
	f.Add([]byte(sampleCursor().String()))
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, text := range []string{string(input), sealed(input)} {
			c, err := ParseCursor(text)
			if err != nil {
				continue
			}
			again := c.String()
			if parse(t, again).String() != again || len(again) > 2*len(text)+32 {
				t.Errorf("%q is written again as %q", text, again)
			}
		}
	})
}
