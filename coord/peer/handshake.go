package peer

import (
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"
)

const (
	magic            = "RBCN"
	oldestVersion    = 1
	newestVersion    = 1
	handshakeTimeout = 5 * time.Second
)

// ErrIncompatible means that the two ends differ in version or secret, so dialling again will not help.
var ErrIncompatible = errors.New("cannot link")

var (
	errNotAPeer = fmt.Errorf("%w: it is not a Rubicon peer port. Use the address of that node's --peer-listen, not of its --listen", ErrIncompatible)
	errSecret   = fmt.Errorf("%w: it has another cluster secret. Give every node the same --secret-file; "+
		"to rotate, add the new secret on all nodes before moving it to the first line on any", ErrIncompatible)
)

// preface opens a connection, in plain text. Its layout never changes, so that any two releases can tell why they
// cannot talk.
type preface struct {
	oldest, newest uint8
	secured        bool
}

func (p preface) encode() []byte {
	var secured byte
	if p.secured {
		secured = 1
	}
	// The line end makes an HTTP port that was named by mistake answer at once.
	return append([]byte(magic), p.oldest, p.newest, secured, '\n')
}

func readPreface(r io.Reader) (preface, error) {
	var b [len(magic) + 4]byte
	if _, err := io.ReadFull(r, b[:]); err != nil {
		return preface{}, err
	}
	fields := b[len(magic):]
	if string(b[:len(magic)]) != magic || fields[2] > 1 || fields[3] != '\n' {
		return preface{}, errNotAPeer
	}
	return preface{oldest: fields[0], newest: fields[1], secured: fields[2] == 1}, nil
}

func (p preface) match(theirs preface) error {
	switch {
	case theirs.oldest > p.newest:
		return fmt.Errorf("%w: it needs link version %d or later, and this node speaks at most %d. Upgrade this node", ErrIncompatible, theirs.oldest, p.newest)
	case theirs.newest < p.oldest:
		return fmt.Errorf("%w: it speaks at most link version %d, and this node needs %d or later. Upgrade that node", ErrIncompatible, theirs.newest, p.oldest)
	case theirs.secured && !p.secured:
		return fmt.Errorf("%w: it has a cluster secret, and this node has none. Give every node the same --secret-file", ErrIncompatible)
	case p.secured && !theirs.secured:
		return fmt.Errorf("%w: it has no cluster secret, and this node has one. Give every node the same --secret-file", ErrIncompatible)
	}
	return nil
}

func prefaceFor(keys *keyring) preface {
	return preface{oldest: oldestVersion, newest: newestVersion, secured: keys != nil}
}

func (c *Conn) handshakeAsDialler() error {
	keys := c.port.keys.Load()
	ours := prefaceFor(keys)
	if _, err := c.socket.Write(ours.encode()); err != nil {
		return err
	}
	theirs, err := readPreface(c.socket)
	if err != nil {
		return err
	}
	if err := ours.match(theirs); err != nil || keys == nil {
		return err
	}
	c.Conn = tls.Client(c.Conn, c.tlsConfig(keys))
	// In TLS 1.3 a client hears that it was refused only when it reads.
	_, err = io.ReadFull(c.Conn, make([]byte, 1))
	return explainAlert(err)
}

func (c *Conn) handshakeAsListener() error {
	theirs, err := readPreface(c.socket)
	if err != nil {
		return err
	}
	keys := c.port.keys.Load()
	ours := prefaceFor(keys)
	if _, err := c.socket.Write(ours.encode()); err != nil {
		return err
	}
	if err := ours.match(theirs); err != nil || keys == nil {
		return err
	}
	c.Conn = tls.Server(c.Conn, c.tlsConfig(keys))
	_, err = c.Write([]byte{1})
	return explainAlert(err)
}

// explainAlert reads a TLS alert from the other end as its refusal of our key: nothing else can differ.
func explainAlert(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" {
		return errSecret
	}
	return err
}

func (c *Conn) tlsConfig(keys *keyring) *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{keys.certificate},
		// There is no authority and no name to check. Each end must prove a key that the other derives too.
		InsecureSkipVerify:          true,
		ClientAuth:                  tls.RequireAnyClientCert,
		VerifyConnection:            func(state tls.ConnectionState) error { return c.verify(keys.public[0], state) },
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}
}

// verify holds the port's lock, so that a secret which is removed meanwhile cannot slip through.
func (c *Conn) verify(ours publicKey, state tls.ConnectionState) error {
	if len(state.PeerCertificates) == 0 {
		return errSecret
	}
	theirs, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	if !ok {
		return errSecret
	}
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	c.proven = []publicKey{ours, publicKey(theirs)}
	if !c.acceptedBy(c.port.keys.Load()) {
		return errSecret
	}
	return nil
}
