//go:build unix

package http_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"rubicon/coord"
	"rubicon/coord/api"
)

const secret = "an-example-secret-0123456789"

type fixture struct {
	*testing.T
	nodes []*coord.Node
}

func (f fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f fixture) bounded() context.Context {
	ctx, cancel := context.WithTimeout(f.Context(), 3*time.Minute)
	f.Cleanup(cancel)
	return ctx
}

// newCluster starts three nodes, the first of which asks for the secret.
func newCluster(t *testing.T) fixture {
	t.Parallel()
	f, dir := fixture{T: t}, t.TempDir()
	var err error
	f.nodes, err = coord.StartLocal(f.bounded(), dir, 3, nil)
	f.check(err)
	t.Cleanup(func() {
		for _, n := range f.nodes {
			if n != nil {
				n.Close()
			}
		}
	})
	config := f.nodes[0].Config()
	config.AuthFile, config.Listen = filepath.Join(dir, "tokens"), "127.0.0.1:0"
	f.check(os.WriteFile(config.AuthFile, []byte("examples "+secret+" admin\n"), 0o600))
	f.check(f.nodes[0].Close())
	f.nodes[0], err = coord.Start(config)
	f.check(err)
	f.check(f.nodes[0].WaitReady(f.bounded()))
	return f
}

func (f fixture) url(node int) string { return "http://" + f.nodes[node].Addr() }

func (f fixture) post(route, body string) (grant api.Grant) {
	f.Helper()
	response, err := http.Post(f.url(2)+"/v1/locks/"+route, "", strings.NewReader(body))
	f.check(err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		f.Fatalf("%s %s: %s %v", route, body, answer, err)
	}
	f.check(json.Unmarshal(answer, &grant))
	return grant
}

// program is a running example, with its output and its errors in one stream.
type program struct {
	fixture
	cmd   *exec.Cmd
	lines *bufio.Scanner
}

func (f fixture) start(urls string, command ...string) program {
	f.Helper()
	cmd := exec.CommandContext(f.bounded(), command[0], command[1:]...)
	cmd.Env = append(os.Environ(), "RUBICON_URL="+urls, "RUBICON_AUTH="+secret, "no_proxy=127.0.0.1")
	output, err := cmd.StdoutPipe()
	f.check(err)
	cmd.Stderr = cmd.Stdout
	f.check(cmd.Start())
	f.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended
		_ = cmd.Wait()
	})
	return program{f, cmd, bufio.NewScanner(output)}
}

// says expects the next lines to match these patterns.
func (p program) says(patterns ...string) {
	p.Helper()
	for _, pattern := range patterns {
		if !p.lines.Scan() || !regexp.MustCompile("^"+pattern+"$").MatchString(p.lines.Text()) {
			line := p.lines.Text()
			_ = p.cmd.Process.Kill() // so that the rest of its output ends
			for p.lines.Scan() {
				line += "\n" + p.lines.Text()
			}
			p.Fatalf("got %s\nwant %s", line, pattern)
		}
	}
}

func (p program) exits(code int) {
	p.Helper()
	if err := p.cmd.Wait(); p.cmd.ProcessState.ExitCode() != code {
		p.Fatalf("ended with %v, want exit code %d", err, code)
	}
}

func TestCurl(t *testing.T) {
	f := newCluster(t)
	const name = `a "quoted" \ name`
	p := f.start(f.url(0), "curl/lock.sh", name)
	p.says(`working with token \d+`, `{"released":true}`)
	p.exits(0)

	f.post("acquire", fmt.Sprintf(`{"name":%q,"ttl":600}`, name))
	p = f.start(f.url(0), "curl/lock.sh", name, "100ms")
	p.says(`curl: .*409`, `.*"code":"busy".*`)
	p.exits(1)
}

// Retells etcd 14294, where ids came back from JavaScript rounded.
func TestTokensAndIDsSurviveJavaScript(t *testing.T) {
	f := newCluster(t)
	const script = `
		const ask = async (path, body) => {
			const answer = await fetch(process.env.RUBICON_URL + path, body && {method: "POST", body: JSON.stringify(body)});
			const text = await answer.text();
			if (!answer.ok) throw new Error(text);
			return JSON.parse(text, (key, value) => {
				if (typeof value === "number" && !(Math.abs(value) <= Number.MAX_SAFE_INTEGER)) throw new Error(key + " in " + text);
				return value;
			});
		};
		const { lease } = await ask("/v1/leases", { ttl: 600 });
		const { name, token } = await ask("/v1/locks/acquire", { name: "js", lease });
		await ask("/v1/leases/" + lease + "/renew", {});
		await ask("/v1/cluster");
		const hold = await ask("/v1/locks/check", { name, token });
		console.log(JSON.stringify([hold.token, hold.lease, hold.id]));`
	p := f.start(f.url(1), "node", "--input-type=module", "--eval", script)
	p.says(`\[.*`)
	echoed := p.lines.Text()
	p.exits(0)

	response, err := http.Get(f.url(2) + "/v1/locks?name=js")
	f.check(err)
	defer response.Body.Close()
	var lock api.Lock
	f.check(json.NewDecoder(response.Body).Decode(&lock))
	if hold := lock.Holders[0]; echoed != fmt.Sprintf("[%d,%q,%q]", hold.Token, hold.Lease, hold.ID) {
		t.Fatalf("JavaScript made %s of %+v", echoed, hold)
	}
}
