package rubicon

import (
	"crypto/tls"
	"testing"
)

func TestASecretLeavesTheMachineInTheClearOnlyOnRequest(t *testing.T) {
	secret, trust := Config{Secret: "hush"}, Config{TLS: new(tls.Config)}
	for _, c := range []struct {
		config        Config
		address, want string
	}{
		{secret, "a.example:1", "https://a.example:1"},
		{secret, "192.0.2.1", "https://192.0.2.1:7400"},
		{secret, "[2001:db8::1]:1", "https://[2001:db8::1]:1"},
		{secret, "localhost.example:1", "https://localhost.example:1"},
		{secret, "127.0.0.1.example:1", "https://127.0.0.1.example:1"},
		{secret, "http://a.example:1", "http://a.example:1"},
		{secret, "127.0.0.2:1", "http://127.0.0.2:1"},
		{secret, "[::1]:1", "http://[::1]:1"},
		{secret, "localhost:1", "http://localhost:1"},
		{trust, "localhost:1", "https://localhost:1"},
		{Config{Secret: "\n"}, "a.example:1", "http://a.example:1"},
	} {
		if got, _ := parseEndpoint(c.address, c.config); got.String() != c.want {
			t.Errorf("%s with the secret %q is %s, want %s", c.address, c.config.Secret, &got, c.want)
		}
	}
}
