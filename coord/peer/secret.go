package peer

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"unicode"

	"rubicon/coord/api"
)

const (
	secretSize = 32
	maxSecrets = 16
)

// NewSecret draws a cluster secret, as a line for the secret file.
func NewSecret() string {
	var secret [secretSize]byte
	rand.Read(secret[:])
	return base64.StdEncoding.EncodeToString(secret[:])
}

// publicKey identifies a secret without giving it away.
type publicKey [ed25519.PublicKeySize]byte

// keyring is the keys derived from one reading of the secret file, in its order.
type keyring struct {
	certificate tls.Certificate // of the first secret
	public      []publicKey
	gossip      [][]byte
}

func (k *keyring) accepts(key publicKey) bool { return slices.Contains(k.public, key) }

// parseSecrets reads a secret file. Its errors never quote the file.
func parseSecrets(file []byte) ([][]byte, error) {
	decoded, err := api.DecodeText(file)
	if err != nil {
		return nil, err
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(decoded))
	var secrets [][]byte
	number := 0
	for line := range strings.Lines(text) {
		number++
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimFunc(line, isPadding); line == "" {
			continue
		}
		secret, err := base64.RawStdEncoding.DecodeString(strings.TrimSuffix(line, "="))
		if err != nil || len(secret) != secretSize {
			return nil, fmt.Errorf("line %d is not a cluster secret: it should be the 44 characters that `rubicon keygen` prints, or start with #", number)
		}
		if secrets = append(secrets, secret); len(secrets) > maxSecrets {
			return nil, fmt.Errorf("it holds more than %d secrets: remove the old ones", maxSecrets)
		}
	}
	if len(secrets) == 0 {
		return nil, errors.New("it holds no secret: write the output of `rubicon keygen` to it, the same on every node")
	}
	return secrets, nil
}

// isPadding matches what editors and shells leave around a line, such as the byte-order mark of an appended file.
func isPadding(r rune) bool {
	return unicode.IsSpace(r) || unicode.In(r, unicode.Cf, unicode.Cc) || r == '"' || r == '\''
}

func deriveKeyring(secrets [][]byte) (*keyring, error) {
	keys := &keyring{}
	for i, secret := range secrets {
		derived, err := hkdf.Key(sha256.New, secret, nil, "rubicon peer keys 1", ed25519.SeedSize+32)
		if err != nil {
			return nil, err
		}
		private := ed25519.NewKeyFromSeed(derived[:ed25519.SeedSize])
		keys.public = append(keys.public, publicKey(private.Public().(ed25519.PublicKey)))
		keys.gossip = append(keys.gossip, derived[ed25519.SeedSize:])
		if i > 0 {
			continue
		}
		// The certificate only carries the key: no peer looks at its names or dates.
		template := &x509.Certificate{SerialNumber: big.NewInt(1)}
		certificate, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
		if err != nil {
			return nil, err
		}
		keys.certificate = tls.Certificate{Certificate: [][]byte{certificate}, PrivateKey: private}
	}
	return keys, nil
}
