package rubicon_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func run(t *testing.T, dir string, env []string, name string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", name, args, err, output)
	}
	return string(output)
}

func TestClientLinksNoPartOfTheServer(t *testing.T) {
	t.Parallel()
	allowed := regexp.MustCompile(`^(rubicon/clients/rubicon|rubicon/coord/(api|api/quick|tcp)|github\.com/gorilla/websocket|` +
		`github\.com/go-json-experiment/json(/.*)?|golang\.org/x/text/.*)$`)
	packages := run(t, ".", nil, "go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", ".")
	for path := range strings.FieldsSeq(packages) {
		if !allowed.MatchString(path) { // such as bbolt or memberlist
			t.Errorf("the client pulls in %s", path)
		}
	}
	wantEqual(t, "the list has the client", strings.Contains(packages, "rubicon/clients/rubicon"), true)
}

// fence returns the first block of code in the manual that has this language and contains this text.
func fence(t *testing.T, language, text string) string {
	t.Helper()
	page := string(must(os.ReadFile("../../docs/go.md"))(t))
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(page, -1) {
		if strings.Contains(block[1], text) {
			return block[1]
		}
	}
	t.Fatalf("the manual has no %s block with %q", language, text)
	return ""
}

func TestAnotherModuleWorksAsTheManualSays(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	write := func(name, text string) { check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600)) }
	// With this module's checksums, the module cache is enough, once it has the go.mod files that no build needs.
	run(t, ".", nil, "go", "mod", "graph")
	write("go.sum", string(must(os.ReadFile("../../go.sum"))(t)))
	env := []string{"GOWORK=off", "GOPROXY=off", "RUBICON_ENDPOINTS=" + strings.Join(endpoints, ","), "CLONE=" + must(filepath.Abs("../.."))(t)}
	write("main.go", fence(t, "go", "func main"))
	write("main_test.go", fence(t, "go", "rubicontest.Start"))
	output := run(t, dir, env, "sh", "-ec", fence(t, "bash", "go mod init"))
	if !regexp.MustCompile(`holding nightly with token \d+`).MatchString(output) {
		t.Errorf("the program printed:\n%s", output)
	}
	if output := run(t, dir, env, "go", "test", "-v", "-vet=off", "."); !strings.Contains(output, "--- PASS") {
		t.Errorf("the test printed:\n%s", output)
	}
}
