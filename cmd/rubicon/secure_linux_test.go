package main

import (
	"crypto/ed25519"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
	"unicode/utf16"

	"rubicon/coord/api"
	"rubicon/coord/sim/netfault"
)

// prepareSecurity writes the files that docs/install.md asks for, with a certificate that is its own authority.
func (u *user) prepareSecurity(ips ...net.IP) {
	u.t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	check(u.t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "test"}, NotAfter: time.Now().Add(time.Hour), IPAddresses: ips}
	certificate, err := x509.CreateCertificate(nil, template, template, public, private)
	check(u.t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(u.t, err)
	u.write("tls.crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})), 0o600)
	u.write("tls.key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})), 0o600)
	u.shell(`for who in cluster ops viewer; do rubicon keygen > $who.secret; done
		echo "ops $(cat ops.secret) admin" > tokens
		echo "viewer $(cat viewer.secret) read" >> tokens`).want(0)
}

// asPowerShellSaves gives UTF-16 with a byte-order mark and CRLF.
func asPowerShellSaves(text string) string {
	data, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\uFEFF"+strings.ReplaceAll(text, "\n", "\r\n"))))
	return string(data)
}

func TestASecretAndACertificateOpenAClosedNode(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.prepareSecurity(net.IPv4(127, 0, 0, 1))
	secret, viewer := strings.TrimSpace(u.read("ops.secret")), strings.TrimSpace(u.read("viewer.secret"))
	_, ops := u.with("RUBICON_CA_FILE=tls.crt", "RUBICON_AUTH="+secret+"\r\n").
		serve("--tls-cert", "tls.crt", "--tls-key", "tls.key", "--tokens-file", "tokens")
	stranger := ops.with("RUBICON_AUTH=")
	distrustful := ops.with("RUBICON_CA_FILE=").start("ls", "--endpoints", ask[api.Cluster](ops, "status").Members[0].Address)

	stranger.run("ls").want(exitForbidden, "RUBICON_AUTH")
	if said := ops.with("RUBICON_AUTH=" + secret[1:]).run("ls").want(exitForbidden).stderr; strings.Contains(said, secret[1:]) {
		t.Errorf("the error shows the secret: %s", said)
	}
	ops.with("RUBICON_AUTH=" + viewer).ok("ls")
	ops.run("run", "a", "--auth-file", "viewer.secret", "--", "true").want(exitForbidden)
	ops.run("ls", "--auth-file", "tokens").want(exitUsage, "one secret")
	ops.run("ls", "--ca-file", "tls.key").want(exitUsage, "no certificate")

	u.write("windows.crt", asPowerShellSaves(u.read("tls.crt")), 0o600)
	for _, text := range []string{secret, "\uFEFF" + secret + "\r\n\r\n", asPowerShellSaves(secret + "\n"), "# for ops\n\"" + secret + "\"\n"} {
		u.write("auth", text, 0o600)
		stranger.ok("run", "a", "--auth-file", "auth", "--ca-file", "windows.crt", "--", "true")
	}
	distrustful.wait().want(exitUnavailable, "certificate")
}

func TestTheSettingsOfTheDeploymentsFoundACluster(t *testing.T) {
	t.Parallel()
	for file, founders := range map[string][]string{
		"rubicon.env":     {"a.example", "b.example", "c.example"},
		"kubernetes.yaml": {"rubicon-0.rubicon-nodes", "rubicon-1.rubicon-nodes", "rubicon-2.rubicon-nodes"},
	} {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			u := newUser(t)
			var ips []net.IP
			local := []string{":7400", ":17400", ":7500", ":17500", "/etc/rubicon/", ""}
			for _, host := range founders {
				ip, release, err := netfault.ReserveIP()
				check(t, err)
				t.Cleanup(release)
				ips, local = append(ips, ip.AsSlice()), append(local, host, ip.String())
			}
			u.prepareSecurity(ips...)
			var last *process
			var restart func() *process
			for i, host := range founders {
				name, _, _ := strings.Cut(host, ".")
				settings := strings.NewReplacer("$(POD)", name, "NAME=a", "NAME="+name, "ADVERTISE=a", "ADVERTISE="+name,
					"0.0.0.0", host, "/var/lib/rubicon", name).Replace(readDoc(t, "docs/deploy/"+file))
				settings = strings.NewReplacer(local...).Replace(settings)
				variables := regexp.MustCompile(`(?m)^RUBICON_.*`).FindAllString(settings, -1)
				flags := regexp.MustCompile(`--[a-z-]+=.*`).FindAllString(settings, -1)
				node := u.with(variables...)
				restart = func() *process { return node.start(append([]string{"serve"}, flags...)...) }
				last = restart()
				last.awaitOutput(fmt.Sprint(ips[i]))
			}
			u = u.via(fmt.Sprint(ips[0], ":17400")).with("RUBICON_CA_FILE=tls.crt", "RUBICON_AUTH_FILE=ops.secret")
			await(t, "three voters", func() bool { return strings.Count(u.run("status").stdout, "voter  healthy  https://") == 3 })
			await(t, "a ready node", func() bool { return u.run("status").code == 0 })
			token := u.ok("acquire", "a", "--ttl", "5m")

			last.signal(syscall.SIGKILL)
			last.wait()
			name, _, _ := strings.Cut(founders[2], ".")
			check(t, os.RemoveAll(filepath.Join(u.dir, name)))
			restart().awaitOutput("msg=ready")
			u.via(fmt.Sprint(ips[2], ":17400")).ok("check", "a", token)
		})
	}
}

func TestAClientCertificateHasTheRightsOfItsLine(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.prepareSecurity(net.IPv4(127, 0, 0, 1))
	u.shell(`new() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj "/CN=$2" -keyout $1.key -out $1.crt "${@:3}"; }
		new ca clients; new forger clients
		new billing billing.example -CA ca.crt -CAkey ca.key
		new unlisted other.example -CA ca.crt -CAkey ca.key
		new forged billing.example -CA forger.crt -CAkey forger.key
		echo "billing certificate billing.example write:billing/" >> tokens`).want(0)
	_, ops := u.with("RUBICON_CA_FILE=tls.crt", "RUBICON_AUTH_FILE=ops.secret").
		serve("--tls-cert", "tls.crt", "--tls-key", "tls.key", "--tokens-file", "tokens", "--client-ca", "ca.crt")
	as := func(name string) *user {
		return ops.with("RUBICON_AUTH_FILE=", "RUBICON_CERT_FILE="+name+".crt", "RUBICON_KEY_FILE="+name+".key")
	}
	as("billing").ok("acquire", "billing/a", "--ttl", "5m")
	as("billing").ok("show", "billing/a")
	as("billing").run("acquire", "other", "--ttl", "5m").want(exitForbidden)
	as("unlisted").run("ls").want(exitForbidden, "other.example")
	as("forged").run("acquire", "billing/b", "--ttl", "5m").want(exitUnavailable, "certificate")
	ops.with("RUBICON_AUTH_FILE=", "RUBICON_AUTH=billing.example").run("ls").want(exitForbidden)
	ops.run("ls", "--cert-file", "billing.crt").want(exitUsage, "--key-file")
}
