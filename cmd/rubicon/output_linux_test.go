package main

import (
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"rubicon/coord/sim/netfault"
)

// brokenOutputs runs a test with each kind of output that takes nothing.
func brokenOutputs(t *testing.T, test func(t *testing.T, output *os.File, blocks bool)) {
	t.Parallel()
	for _, kind := range []string{"closed", "unread", "full"} {
		t.Run(kind, func(t *testing.T) {
			reader, output, err := os.Pipe()
			check(t, err)
			t.Cleanup(func() { reader.Close(); output.Close() })
			switch kind {
			case "closed":
				check(t, reader.Close())
			case "unread":
				size, err := unix.FcntlInt(output.Fd(), unix.F_GETPIPE_SZ, 0)
				check(t, err)
				_, err = output.Write(make([]byte, size))
				check(t, err)
			case "full":
				output, err = os.OpenFile("/dev/full", os.O_WRONLY, 0)
				check(t, err)
			}
			test(t, output, kind == "unread")
		})
	}
}

func (u *user) startInto(output *os.File, args ...string) *process {
	cmd := u.command(u.binary, args...)
	cmd.Stdout, cmd.Stderr = output, output
	return u.spawn(cmd)
}

func TestANodeOutlastsItsOutput(t *testing.T) {
	brokenOutputs(t, func(t *testing.T, output *os.File, blocks bool) {
		t.Parallel()
		ip, release, err := netfault.ReserveIP()
		check(t, err)
		t.Cleanup(release)
		address := ip.String() + ":17400"
		u := newUser(t, address)
		node := u.startInto(output, "serve", "--json", "--listen", address)
		await(t, "the node", func() bool { return u.run("status").code == 0 })
		node.signal(syscall.SIGHUP)
		u.ok("acquire", "a", "--ttl", "5m")
		u.ok("release", "--force", "a")
		u.ok("acquire", "-n", "a", "--ttl", "5m")

		response, err := http.Get("http://" + address + "/metrics")
		check(t, err)
		defer response.Body.Close()
		metrics, err := io.ReadAll(response.Body)
		check(t, err)
		dropped := regexp.MustCompile(`(?m)^rubicon_log_lines_dropped_total (\d+)`).FindSubmatch(metrics)
		if dropped == nil || (string(dropped[1]) == "0") != blocks {
			t.Errorf("the count of dropped lines is %q", dropped)
		}
		node.signal(syscall.SIGTERM)
		node.wait().want(0)
	})
}

func TestRunOutlastsItsOutputAndItsJobHasSIGPIPE(t *testing.T) {
	brokenOutputs(t, func(t *testing.T, output *os.File, _ bool) {
		u := sharedUser(t)
		job := u.startInto(output, "run", "--json", u.lock, "--", "sh", "-c", "grep SigIgn /proc/self/status > ignored; exec sleep 600")
		ignored, err := strconv.ParseUint(strings.Fields(u.awaitLine("ignored"))[1], 16, 64)
		if err != nil || ignored&(1<<(syscall.SIGPIPE-1)) != 0 {
			t.Errorf("the job ignores the signals %x (%v)", ignored, err)
		}
		u.ok("release", "--force", u.lock)
		job.wait().want(exitNotHeld)
	})
}

func TestDevOutlastsAHangup(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	dev, cluster := u.dev("--nodes", "1")
	check(t, syscall.Kill(-dev.cmd.Process.Pid, syscall.SIGHUP))
	u.via(cluster.Endpoints...).ok("run", "a", "--", "true")
	dev.signal(syscall.SIGTERM)
	dev.wait().want(0)
}

func TestHUPReloadsFilesAndAnEmptyOneLocksNobodyOut(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.prepareSecurity(net.IPv4(127, 0, 0, 1))
	node, ops := u.with("RUBICON_CA_FILE=tls.crt", "RUBICON_AUTH_FILE=ops.secret").
		serve("--tls-cert", "tls.crt", "--tls-key", "tls.key", "--tokens-file", "tokens", "--secret-file", "cluster.secret")
	node.signal(syscall.SIGHUP)
	for _, line := range []string{"loaded the tokens file again", "loaded a new TLS certificate", "reloaded the cluster secrets"} {
		node.awaitOutput(line)
	}
	u.write("tokens", "", 0o600)
	node.awaitOutput("--tokens-file tokens is empty")
	ops.ok("ls")
	node.signal(syscall.SIGTERM)
	node.wait().want(0, `"stopping"`, "terminated")
}

func TestEveryFileMayBeAPipe(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.prepareSecurity(net.IPv4(127, 0, 0, 1))
	node := u.spawn(u.command("bash", "-c", `exec rubicon serve --json --listen 127.0.0.1:0 --tls-cert <(cat tls.crt) \
		--tls-key <(cat tls.key) --tokens-file <(cat tokens) --secret-file <(cat cluster.secret)`))
	node.awaitOutput(`"pid"`)
	node.signal(syscall.SIGHUP)
	for _, flag := range []string{"--tls-cert", "--tokens-file", "--secret-file"} {
		node.awaitOutput(flag + " is a pipe")
	}
	u.via(decode[nodeAddresses](t, node.stdout.String()).Address).
		shell(`rubicon run a --auth-file <(cat ops.secret) --ca-file <(cat tls.crt) -- echo held`).prints("held\n")
}
