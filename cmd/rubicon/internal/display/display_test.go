package display

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestTextEscapesOnlyWhatCannotBeSeen(t *testing.T) {
	for text, want := range map[string]string{
		`a <b>#%2F\ 日本 é`:  `a <b>#%2F\ 日本 é`,
		"\x1b[2J":          `"\x1b[2J"`,
		"a\nb\tc":          `"a\nb\tc"`,
		"\u009b31m":        `"\u009b31m"`,
		"gpj.\u202eexe":    `"gpj.\u202eexe"`,
		"\xff":             `"\xff"`,
		`"\n" in disguise`: `"\"\\n\" in disguise"`,
	} {
		if got := Text(text); got != want {
			t.Errorf("Text(%q) = %s, want %s", text, got, want)
		}
	}
}

func TestNoOutputHoldsAnInvisibleCharacter(t *testing.T) {
	for seed := range 200 {
		text := rapid.String().Example(seed) + "\x7f\u202e\U000e0001"
		var encoded bytes.Buffer
		var decoded string
		if err := JSON(&encoded, text); err != nil {
			t.Fatal(err)
		}
		if err := json.Unmarshal(encoded.Bytes(), &decoded); err != nil || decoded != text {
			t.Fatalf("came back as %q, %v", decoded, err)
		}
		for _, shown := range []string{Text(text), Message(text), strings.TrimSuffix(encoded.String(), "\n")} {
			if strings.ContainsFunc(shown, invisible) {
				t.Fatalf("shown as %q", shown)
			}
		}
	}
}

func TestTableAlignsByWidthOnTheScreen(t *testing.T) {
	table := NewTable("NAME", "VALUE")
	table.Add("日本語", "")
	table.Add("e\u0301", "a\nb")
	var out strings.Builder
	if err := table.Print(&out); err != nil {
		t.Fatal(err)
	}
	if want := "NAME    VALUE\n日本語  -\ne\u0301       \"a\\nb\"\n"; out.String() != want {
		t.Errorf("got\n%swant\n%s", &out, want)
	}
}

func TestDurationsAreShort(t *testing.T) {
	for d, want := range map[time.Duration]string{
		-time.Second: "0s", 123456: "0.12ms", 999999999: "999ms", 9987 * time.Millisecond: "9.9s",
		time.Minute: "1m00s", 61 * time.Minute: "1h01m", 30 * 24 * time.Hour: "30d00h",
	} {
		if got := Duration(d); got != want {
			t.Errorf("Duration(%s) = %s, want %s", d, got, want)
		}
	}
}

func TestLinesCannotActOnATerminal(t *testing.T) {
	for value, want := range map[string]string{
		"a\n\tb\r\n": "a\n\tb\r\n", "": "\n", "a\rb": `"a\rb"` + "\n", "\x1b[2J\n": `"\x1b[2J\n"` + "\n", "\x9b": `"\x9b"` + "\n",
	} {
		if got := Lines(value); got != want {
			t.Errorf("%q is shown as %q, want %q", value, got, want)
		}
	}
}
