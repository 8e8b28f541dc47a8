package access

import (
	"fmt"
	"strings"
	"testing"

	"rubicon/coord/api"
)

const secret = "0123456789abcdef+/="

func load(text string) (*Keyring, error) {
	keyring := new(Keyring)
	return keyring, keyring.Load([]byte(strings.ReplaceAll(text, "SECRET", secret)))
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = `ann SECRET write:a/ read:"b c/"`
	wide := strings.Join(strings.Split(strings.Replace(clean, "SECRET", secret, 1)+"\r\n", ""), "\x00") + "\x00"
	for _, text := range []string{
		clean, "\uFEFF" + clean + "\r\n", "# who\r\r" + clean + " # why\r", "\xff\xfe" + wide, wide,
		"\t\"ann\"\u00a0\"SECRET\"  READ:\"b c/\"\tWrite:a/*  ", "bob SECRET2 read\n\uFEFF" + clean,
	} {
		keyring, err := load(text)
		if err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		if b := keyring.Find(secret); b == nil || fmt.Sprint(b.Tenant, b.grants) != "ann[{1 a/} {0 b c/}]" {
			t.Errorf("%q gave %+v", text, b)
		}
	}
}

func TestSlipsAreRefusedWithoutShowingTheSecret(t *testing.T) {
	for text, cause := range map[string]string{
		"SECRET":             "line 1: write a tenant",
		"\nann,SECRET,admin": "line 2: write a tenant",
		"SECRET ann admin":   "field 1",
		strings.Repeat("k", 43) + "= a-tenant-with-a-long-name admin": "looks like a secret",
		strings.Repeat("k", 43) + " a-tenant-with-a-long-name admin":  "looks like a secret",
		strings.Repeat("0f", 16) + " a-tenant-with-a-long-name admin": "looks like a secret",
		"ann admin SECRET":                    "field 2",
		"ann SECRET SECRET":                   "field 3 is not a right",
		"ann SECRET write:":                   "no prefix",
		`ann SECRET write:""`:                 "no prefix",
		"ann SECRET write: a/":                "no prefix",
		"ann SECRET write:a/,b/":              "pattern or a list",
		"ann SECRET write:*/a":                "pattern or a list",
		`ann SECRET write:"a`:                 "not closed",
		`ann SECRET write:a/"b c"`:            "quotes",
		`ann SECRET write:"a"b`:               "quotes",
		"ann SECRET write:caf\xe9":            "UTF-8",
		"ann SECRET read\nbob SECRET write:b": "same secret as line 1",
		"ann SECRET" + strings.Repeat(" read", api.MaxRightsPerSecret+1): "at most 64",
	} {
		if _, err := load(text); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), secret) {
			t.Errorf("%q gave %v, want an error with %q", text, err, cause)
		}
	}
}

func TestReadablePartsDoNotOverlap(t *testing.T) {
	keyring, err := load("ann SECRET read:b/x write:a/ admin:a/1 read:b/")
	if err != nil {
		t.Fatal(err)
	}
	for prefix, want := range map[string]string{"": "[a/ b/]", "a": "[a/]", "a/12": "[a/12]", "c": "[]"} {
		if parts, err := keyring.Find(secret).Readable(prefix); fmt.Sprint(parts) != want || (err != nil) != (parts == nil) {
			t.Errorf("%q gave %v, %v; want %s", prefix, parts, err, want)
		}
	}
}

func TestOnlyChangedLinesEndTheirBearers(t *testing.T) {
	const before = "ann SECRET read:a write:b"
	for after, stays := range map[string]bool{
		"ann " + secret + " write:b read:a # reordered": true, "broken": true,
		"ann " + secret + " read:a": false, "bob " + secret + " read:a write:b": false, "": false,
	} {
		keyring, err := load(before)
		if err != nil {
			t.Fatal(err)
		}
		bearer := keyring.Find(secret)
		err = keyring.Load([]byte(after))
		if valid := bearer.Valid().Err() == nil; valid != stays || (keyring.Find(secret) == bearer) != stays {
			t.Errorf("after %q (%v), the bearer is valid: %v", after, err, valid)
		}
	}
}
