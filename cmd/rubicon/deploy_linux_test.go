package main

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/sim/netfault"
)

// docBlock returns the commands of the block in the install page that contains a text.
func docBlock(t *testing.T, text string) string {
	t.Helper()
	for _, block := range fence.FindAllStringSubmatch(readDoc(t, "docs/install.md"), -1) {
		if strings.Contains(block[2], text) {
			return regexp.MustCompile(`(?m)^\$ `).ReplaceAllString(block[2], "")
		}
	}
	t.Fatalf("docs/install.md has no block with %q", text)
	return ""
}

// certify makes the secrets and certificates as the install page says, for the names in the block with that text.
func (u *user) certify(names string) {
	u.shell(docBlock(u.t, "keygen") + docBlock(u.t, names) + docBlock(u.t, "openssl req")).want(0)
}

func (u *user) serveSecurely(args ...string) (address string) {
	ip, release, err := netfault.ReserveIP()
	check(u.t, err)
	u.t.Cleanup(release)
	address = fmt.Sprint(ip, ":17400")
	u.start(append([]string{"serve", "--listen", address, "--tls-cert", "tls.crt", "--tls-key", "tls.key", "--tokens-file", "tokens"}, args...)...).
		awaitOutput("ready")
	return address
}

func TestEveryLanguageAcceptsTheCertificateForKubernetes(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.certify("rubicon-0.rubicon-nodes,")
	host, port, _ := net.SplitHostPort(u.serveSecurely())
	for _, name := range []string{"rubicon", "rubicon-0.rubicon-nodes", "rubicon-2.rubicon-nodes.default.svc"} {
		u.with("NAME="+name, "HOST="+host, "PORT="+port).shell(`
			curl -sSf --noproxy '*' --cacert ca.crt --resolve $NAME:$PORT:$HOST https://$NAME:$PORT/readyz
			python3 -c "import socket, ssl
context = ssl.create_default_context(cafile='ca.crt')
context.verify_flags |= ssl.VERIFY_X509_STRICT
context.wrap_socket(socket.create_connection(('$HOST', $PORT)), server_hostname='$NAME').close()"
			node -e "const s = tls.connect({host: '$HOST', port: $PORT, servername: '$NAME', ca: fs.readFileSync('ca.crt')}, () => s.destroy())"
		`).want(0)
	}
}

func TestTheShippedNginxConfigurationCarriesEverything(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.certify("a.example,")
	node := u.serveSecurely("--allowed-hosts", "locks.example")
	ip, _, _ := net.SplitHostPort(node)
	// The proxy has a certificate of its own, for the address that the test can reach.
	front := newUser(t)
	front.prepareSecurity(net.ParseIP(ip))
	site := strings.NewReplacer(
		"a.example:7400", node, "b.example:7400", ip+":1", "c.example:7400", ip+":2", "listen 8443", "listen "+ip+":18443",
		"/etc/rubicon/tls", front.dir+"/tls", "/etc/rubicon", u.dir,
	).Replace(readDoc(t, "docs/deploy/nginx.conf"))
	paths := ""
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		paths += kind + "_temp_path " + kind + ";"
	}
	u.write("nginx.conf", "daemon off; master_process off; pid pid; events {} http { access_log off; "+paths+site+"}", 0o600)
	nginx, err := exec.LookPath("nginx")
	if err != nil {
		nginx = "/usr/sbin/nginx"
	}
	u.spawn(u.command(nginx, "-p", u.dir, "-e", "stderr", "-c", "nginx.conf"))

	u = u.via("https://"+ip+":18443").with("RUBICON_CA_FILE="+front.dir+"/tls.crt", "RUBICON_AUTH_FILE=ops.secret", "IP="+ip)
	await(t, "nginx", func() bool { return u.run("status").code == 0 })
	watch := u.start("watch", u.lock)
	watch.awaitOutput("nothing is held")
	u.run("run", u.lock, "--", "echo", "held").prints("held\n")
	watch.awaitOutput("released")
	u.ok("snapshot", "save", "backup")
	// As the dashboard calls, from a page on a port that is not the usual one.
	u.shell(`call() { curl -sS --fail-with-body --noproxy '*' --cacert "$RUBICON_CA_FILE" -H "Host: locks.example:18443" \
			-H "Origin: https://locks.example:18443" -H "Authorization: Bearer $(cat ops.secret)" "https://$IP:18443$@"; }
		call /ui/main.js
		call /v1/locks/acquire --json '{"name": "from-the-page"}'`).want(0)
}

func TestTheUnitRestartsANodeWhateverEndedItAndHoweverOften(t *testing.T) {
	wantAll(t, readDoc(t, "docs/deploy/rubicon.service"), "\nRestart=always\n", "\nStartLimitIntervalSec=0\n")
}

func TestAlertsUseMetricsThatANodeServes(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.prepareSecurity(net.IPv4(127, 0, 0, 1))
	_, u = u.with("RUBICON_CA_FILE=tls.crt", "RUBICON_AUTH_FILE=ops.secret").serve("--tls-cert", "tls.crt", "--tls-key", "tls.key", "--tokens-file", "tokens")
	u.ok("ls")
	served := u.shell(`curl -sSf --noproxy '*' --cacert tls.crt -H "Authorization: Bearer $(cat ops.secret)" ` +
		ask[api.Cluster](u, "status").Members[0].Address + "/metrics").want(0).stdout
	for _, metric := range regexp.MustCompile(`rubicon_\w+`).FindAllString(readDoc(t, "docs/deploy/alerts.yaml"), -1) {
		if metric != "rubicon_peer_up" { // a lone node has no peer
			wantAll(t, served, "\n"+metric)
		}
	}
	expiry := regexp.MustCompile(`(?m)^rubicon_certificate_expiry_timestamp_seconds (\S+)`).FindStringSubmatch(served)
	if left := time.Until(time.Unix(int64(decode[float64](t, expiry[1])), 0)); left < 30*time.Minute || left > time.Hour {
		t.Errorf("a certificate of an hour is said to last %v", left)
	}
}

func TestTheArchiveHasNoDeadLinkAndEveryNotice(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	root, err := filepath.Abs(checkout)
	check(t, err)
	u.with("TMPDIR=" + t.TempDir()).shell(root + "/cmd/rubicon/bundle.sh .").want(0)
	links := 0
	check(t, filepath.WalkDir(u.dir, func(path string, _ fs.DirEntry, err error) error {
		if page, _ := filepath.Rel(u.dir, path); filepath.Ext(path) == ".md" {
			for _, link := range regexp.MustCompile(`\]\(([^):#]+)[)#]`).FindAllStringSubmatch(u.read(page), -1) {
				links++
				if _, err := os.Stat(filepath.Join(filepath.Dir(path), link[1])); err != nil {
					t.Errorf("%s links to %s, which the archive lacks", page, link[1])
				}
			}
		}
		return err
	}))
	linked := regexp.MustCompile(`(?m)^\tdep\t(\S+)\t(\S+)`).FindAllStringSubmatch(u.shell("go version -m "+u.binary).want(0).stdout, -1)
	if links == 0 || len(linked) == 0 {
		t.Fatalf("found %d links and %d modules", links, len(linked))
	}
	for _, module := range linked {
		wantAll(t, u.read("THIRD-PARTY-NOTICES.txt"), "== "+module[1]+"@"+module[2]+" ==")
	}
}

func TestTheClientAndTheCommandInstallFromAGitURL(t *testing.T) {
	u := sharedUser(t)
	root, err := filepath.Abs(checkout)
	check(t, err)
	cache := strings.TrimSpace(u.shell("go env GOMODCACHE").want(0).stdout)
	// Git takes this host for a directory. It is new in each run, as Go remembers what a tag of it held.
	host := fmt.Sprintf("git%d.example", time.Now().UnixNano())
	t.Cleanup(func() {
		_ = os.RemoveAll(filepath.Join(cache, host)) // a leftover costs only room
		_ = os.RemoveAll(filepath.Join(cache, "cache/download", host))
	})
	for _, block := range fence.FindAllStringSubmatch(readDoc(t, "docs/go.md"), -1) {
		if strings.Contains(block[2], "func main") {
			u.write("main.go", block[2], 0o600)
			break
		}
	}
	server := t.TempDir()
	said := u.with("CHECKOUT="+root, "SERVER="+server, "TMPDIR="+t.TempDir(), "GOBIN="+u.dir, "GOFLAGS=-modcacherw", "GOPROXY=off",
		"GIT_ALLOW_PROTOCOL=file:https", "GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+server+"/.insteadOf", "GIT_CONFIG_VALUE_0=https://"+host+"/team/").
		build(`git clone -q --bare "$CHECKOUT" "$SERVER/rubicon.git" && git -C "$SERVER/rubicon.git" tag v1.0.0
			go -C "$CHECKOUT" mod graph >/dev/null && cp "$CHECKOUT/go.sum" .
			` + strings.ReplaceAll(docBlock(t, "-replace"), "git.example", host) + `
			go run . && ./rubicon ls`).want(0).stdout
	wantAll(t, said, "holding nightly")
}

func TestSnapshotStatusDescribesABackupAndRefusesADamagedOne(t *testing.T) {
	_, u := ownCluster(t, 1)
	u.ok("acquire", u.lock, "--ttl", "5m")
	u.ok("snapshot", "save", "backup")
	wantAll(t, u.ok("snapshot", "status", "backup"), ask[api.Cluster](u, "status").Cluster, "1 lock, 0 waiters, 1 lease")
	if backup := ask[api.Backup](u, "snapshot", "status", "backup"); backup.Locks != 1 || len(backup.Voters) != 1 {
		t.Errorf("the backup is described as %+v", backup)
	}
	whole := u.read("backup")
	u.write("backup", whole[:len(whole)-1], 0o600)
	if said := u.run("snapshot", "status", "backup"); said.code == 0 || !strings.Contains(said.stderr, "reading the backup") {
		t.Errorf("a backup that is cut short gives %+v", said)
	}
}
