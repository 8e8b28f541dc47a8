package scenarios

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
)

// python is the interpreter under test.
var python = cmp.Or(os.Getenv("PYTHON"), "python3")

// shell runs a script outside the checkout, whose folder of clients is $CLIENTS.
func shell(dir, script string, env ...string) (string, error) {
	clients, err := filepath.Abs("..")
	if err != nil {
		return "", err
	}
	cmd := exec.Command("bash", "-euc", script)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), append(env, "CLIENTS="+clients, "PYTHON="+python, "SCRATCH="+scratch,
		"PIP_NO_INDEX=1", "PIP_NO_CACHE_DIR=1", "PIP_DISABLE_PIP_VERSION_CHECK=1",
		"npm_config_prefer_offline=true", "npm_config_audit=false", "npm_config_fund=false")...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s\n%w\n%s", script, err, output)
	}
	return string(output), err
}

func once(script string) func() error {
	return sync.OnceValue(func() error {
		_, err := shell(scratch, script)
		return err
	})
}

var (
	installWheel = once(`
		"$PYTHON" -m pip wheel --no-deps "$CLIENTS/python"
		"$PYTHON" -m pip install --target python rubicon_client-*.whl
		cp "$CLIENTS/python/tests/driver.py" python`)
	installTarball = once(`
		mkdir node && cd node && echo '{"type": "module"}' >package.json
		npm install "./$(npm pack --silent "$CLIENTS/node")"
		cp "$CLIENTS/node/test/driver.js" .`)
	// makeClone commits the libraries as they are now, without what is installed beside them.
	makeClone = once(`
		mkdir -p clone/clients && cd clone && cp "$CLIENTS/../package.json" .
		tar -C "$CLIENTS" -c --exclude node_modules python node | tar -C clients -x
		git init -q && git add . && git -c user.name=test -c user.email=test@example.com commit -qm test`)
)

// client is one form of one library.
type client struct {
	name    string
	program func() ([]string, error)
}

var clients = []client{
	{"go", func() ([]string, error) {
		self, err := os.Executable()
		return []string{self, "drive"}, err
	}},
	{"python", func() ([]string, error) { return pythonDriver("blocking") }},
	{"asyncio", func() ([]string, error) { return pythonDriver("asyncio") }},
	{"node", func() ([]string, error) {
		return []string{"node", filepath.Join(scratch, "node/driver.js")}, installTarball()
	}},
}

func pythonDriver(form string) ([]string, error) {
	return []string{python, filepath.Join(scratch, "python/driver.py"), form}, installWheel()
}

// Each page installs from a path in its first block of bash and from a git URL in its second. Then its programs run.
func TestThePagesWorkAsWritten(t *testing.T) {
	t.Parallel()
	for _, page := range []struct{ name, language, prepare, run string }{
		{"python", "python", `pip() { "$PYTHON" -m pip "$@" --target .; }`, `"$PYTHON" -c "$PROGRAM"`},
		{"node", "js", `echo {} >package.json`, `node --input-type=module -e "$PROGRAM"`},
	} {
		for way, source := range []string{"path", "git"} {
			t.Run(page.name+"/"+source, func(t *testing.T) {
				s := newScene(t, client{})
				s.check(makeClone())
				text, err := os.ReadFile("../../docs/" + page.name + ".md")
				s.check(err)
				dir, clone := t.TempDir(), filepath.Join(scratch, "clone")
				_, err = shell(dir, page.prepare+"\n"+blocks(text, "bash")[way], "CLONE="+clone, "URL=file://"+clone)
				s.check(err)
				nodes := "RUBICON_ENDPOINTS=" + strings.Join(shared.Endpoints(), ",")
				for _, program := range blocks(text, page.language) {
					output, err := shell(dir, "timeout 60 "+page.run, "PROGRAM="+program, nodes)
					if err != nil || !regexp.MustCompile(`^(\w[ \w]* \d+\n)+$`).MatchString(output) {
						t.Errorf("%s\nprinted %q: %v", program, output, err)
					}
				}
			})
		}
	}
}

func blocks(page []byte, language string) (found []string) {
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllSubmatch(page, -1) {
		found = append(found, string(block[1]))
	}
	return found
}

func TestTheLockFileNamesNoRegistry(t *testing.T) {
	text, err := os.ReadFile("../node/package-lock.json")
	if err != nil || bytes.Contains(text, []byte(`"resolved"`)) {
		t.Fatalf("write it with npm install --omit-lockfile-registry-resolved (%v)", err)
	}
}
