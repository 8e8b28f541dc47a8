package peer

import (
	"encoding/binary"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"
)

func asUTF16(text string) string {
	encoded := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = binary.LittleEndian.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

func TestSecretFilesAsPeopleSaveThem(t *testing.T) {
	a, b := NewSecret(), NewSecret()
	want, err := parseSecrets([]byte(a + "\n" + b + "\n"))
	must(t, err)
	if len(want) != 2 {
		t.Fatalf("read %d secrets", len(want))
	}
	for name, file := range map[string]string{
		"no last line end": a + "\n" + b,
		"CRLF":             a + "\r\n" + b + "\r\n",
		"CR":               a + "\r" + b + "\r",
		"a mark per line":  "\ufeff" + a + "\n\ufeff" + b,
		"UTF-16":           asUTF16(a + "\r\n" + b + "\r\n"),
		"comments":         "# new\n\n  " + a + " # since May\n\"" + b + "\"\n",
	} {
		if got, err := parseSecrets([]byte(file)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: read %d secrets, %v", name, len(got), err)
		}
	}
}

func TestBadSecretFilesNameTheCauseAndQuoteNothing(t *testing.T) {
	secret := NewSecret()
	for cause, file := range map[string]string{
		"no secret":    "# nothing yet\n",
		"line 2":       secret + "\n" + secret[:40],
		"more than 16": strings.Repeat(secret+"\n", maxSecrets+1),
	} {
		_, err := parseSecrets([]byte(file))
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), secret[:8]) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}
