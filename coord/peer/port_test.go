package peer

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"rubicon/caesar/wire"
)

// patience bounds every wait. Nothing is expected to come near it.
const patience = time.Minute

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// echoPort answers each greeting with itself, and reports it on the channel.
func echoPort(t *testing.T, secrets ...string) (*Port, <-chan []byte) {
	t.Helper()
	config := Config{Listen: "127.0.0.1:0", Logger: slog.New(slog.DiscardHandler)}
	if len(secrets) > 0 {
		config.SecretFile = filepath.Join(t.TempDir(), "secret")
		must(t, os.WriteFile(config.SecretFile, []byte(strings.Join(secrets, "\n")), 0o600))
	}
	port, err := Listen(config)
	must(t, err)
	t.Cleanup(func() { must(t, port.Close()) })
	greetings := make(chan []byte, 16)
	port.Serve(func(conn *Conn, greeting []byte) {
		greetings <- greeting
		_ = conn.Answer(t.Context(), greeting) // the dialler checks it
	}, func([]byte) {})
	return port, greetings
}

func greet(t *testing.T, from, to *Port) error {
	t.Helper()
	conn, err := from.Dial(t.Context(), to.Addr().String())
	if err != nil {
		return err
	}
	defer conn.Close()
	answer, err := conn.Greet(t.Context(), []byte("hello"))
	if err == nil && string(answer) != "hello" {
		t.Errorf("the answer is %q", answer)
	}
	return err
}

func TestOnlyNodesThatAcceptEachOthersSecretLink(t *testing.T) {
	a, b := NewSecret(), NewSecret()
	for name, c := range map[string]struct {
		dialler, listener []string
		refusal           string
	}{
		"no secrets":             {},
		"the same":               {dialler: []string{a}, listener: []string{a}},
		"half rotated":           {dialler: []string{b, a}, listener: []string{a, b}},
		"different":              {[]string{a}, []string{b}, "another cluster secret"},
		"only the dialler knows": {[]string{a, b}, []string{b}, "another cluster secret"},
		"only the listener":      {[]string{a}, []string{b, a}, "another cluster secret"},
		"the dialler has none":   {nil, []string{a}, "this node has none"},
		"the listener has none":  {[]string{a}, nil, "it has no cluster secret"},
	} {
		t.Run(name, func(t *testing.T) {
			dialler, _ := echoPort(t, c.dialler...)
			listener, greetings := echoPort(t, c.listener...)
			err := greet(t, dialler, listener)
			if c.refusal == "" {
				must(t, err)
			} else if !errors.Is(err, ErrIncompatible) || !strings.Contains(err.Error(), c.refusal) || len(greetings) > 0 {
				t.Fatalf("got %v and %d greetings, want a refusal that says %q", err, len(greetings), c.refusal)
			}
		})
	}
}

func callAsStranger(t *testing.T, port *Port) net.Conn {
	t.Helper()
	socket, err := net.Dial("tcp", port.Addr().String())
	must(t, err)
	t.Cleanup(func() { socket.Close() })
	must(t, socket.SetDeadline(time.Now().Add(patience)))
	return socket
}

func wantHangUp(t *testing.T, conn net.Conn) {
	t.Helper()
	got, err := io.ReadAll(conn)
	if len(got) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %q and %v, want a closed connection", got, err)
	}
}

func TestAStrangerGetsNothing(t *testing.T) {
	port, greetings := echoPort(t, NewSecret())

	browser := callAsStranger(t, port)
	_, err := io.WriteString(browser, "GET / HTTP/1.1\r\n\r\n")
	must(t, err)
	wantHangUp(t, browser)

	// This one speaks the protocol and trusts the node, but has no key to show.
	socket := callAsStranger(t, port)
	_, err = socket.Write(preface{oldestVersion, newestVersion, true}.encode())
	must(t, err)
	_, err = readPreface(socket)
	must(t, err)
	keyless := tls.Client(socket, &tls.Config{InsecureSkipVerify: true})
	_ = wire.WriteBlock(keyless, []byte("hello")) // the refusal may come before or after
	wantHangUp(t, keyless)

	if len(greetings) > 0 {
		t.Errorf("the node took the greeting %q", <-greetings)
	}
}

func TestSilentStrangersAreBoundedAndKeepNoPeerOut(t *testing.T) {
	secret := NewSecret()
	port, _ := echoPort(t, secret)
	friend, _ := echoPort(t, secret)
	for range 2 * maxHandshakes {
		callAsStranger(t, port)
	}
	must(t, greet(t, friend, port))
	port.mu.Lock()
	defer port.mu.Unlock()
	if len(port.conns) > maxHandshakes {
		t.Errorf("%d connections are open", len(port.conns))
	}
}

func TestListeningBeyondLoopbackNeedsASecret(t *testing.T) {
	_, err := Listen(Config{Listen: "0.0.0.0:0"})
	if err == nil || !strings.Contains(err.Error(), "--insecure") || !strings.Contains(err.Error(), "rubicon keygen") {
		t.Fatalf("got %v", err)
	}
}

func TestVersionsThatDoNotOverlapSayWhichNodeToUpgrade(t *testing.T) {
	old, both, fresh := preface{oldest: 1, newest: 1}, preface{oldest: 1, newest: 2}, preface{oldest: 2, newest: 2}
	must(t, errors.Join(old.match(both), both.match(old), fresh.match(both)))
	for advice, err := range map[string]error{"Upgrade this node": old.match(fresh), "Upgrade that node": fresh.match(old)} {
		if !errors.Is(err, ErrIncompatible) || !strings.Contains(err.Error(), advice) {
			t.Errorf("got %v, want %q", err, advice)
		}
	}
	if got := old.encode(); !bytes.Equal(got, []byte("RBCN\x01\x01\x00\n")) {
		t.Errorf("the preface is %q", got)
	}
}
