package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"rubicon/cmd/rubicon/internal/argv"
)

const checkout = "../.."

var (
	fence = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")
	// mention finds a use of rubicon, up to whatever ends the command in a shell or in Markdown.
	mention = regexp.MustCompile("(?m)(?:^|\\$ |[`(]|[|;&] |\\* |go run \\./cmd/)rubicon ([a-z-][^`\n|;&)#>\\\\]*)")
)

func readDoc(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(checkout, name))
	check(t, err)
	return string(text)
}

// Blocks marked "sh" must run to a good end. Those that cannot, such as "rubicon dev", are marked otherwise.
func TestTheShellBlocksOfTheDocsRun(t *testing.T) {
	t.Parallel()
	for _, page := range []string{"README.md", "docs/guide.md"} {
		t.Run(filepath.Base(page), func(t *testing.T) {
			_, u := ownCluster(t, 3)
			ran := 0
			for _, block := range fence.FindAllStringSubmatch(readDoc(t, page), -1) {
				if block[1] == "sh" {
					u.dir = t.TempDir()
					u.write("job", "#!/bin/sh\necho working with token $RUBICON_TOKEN", 0o755)
					u.shell(block[2]).want(0)
					ran++
				}
			}
			if ran == 0 {
				t.Error("the page has no block to run")
			}
		})
	}
}

func TestTheDocsUseOnlyRealCommandsAndFlags(t *testing.T) {
	pages, err := filepath.Glob(filepath.Join(checkout, "docs/*.md"))
	check(t, err)
	found := 0
	for _, page := range append(pages, filepath.Join(checkout, "README.md")) {
		text := readDoc(t, strings.TrimPrefix(page, checkout))
		for _, use := range mention.FindAllStringSubmatch(text, -1) {
			found++
			// Prose may name a flag without its value.
			if _, err := argv.Parse(newApp(), strings.Fields(use[1])); err != nil && !strings.HasSuffix(err.Error(), "needs a value") {
				t.Errorf("%s: rubicon %s: %v", page, use[1], err)
			}
		}
	}
	if found == 0 {
		t.Error("no command was found")
	}
}

func TestLinksLeadToHeadingsThatExist(t *testing.T) {
	pages, err := filepath.Glob(filepath.Join(checkout, "docs/*.md"))
	check(t, err)
	heading, punctuation := regexp.MustCompile(`(?m)^#+ (.*)`), regexp.MustCompile(`[^\w -]`)
	link, found := regexp.MustCompile(`\]\(([\w/]+\.md)?#([^)]*)\)`), 0
	for _, page := range append(pages, filepath.Join(checkout, "README.md")) {
		page = strings.TrimPrefix(page, checkout)
		for _, to := range link.FindAllStringSubmatch(readDoc(t, page), -1) {
			found++
			target := readDoc(t, filepath.Join(filepath.Dir(page), cmp.Or(to[1], filepath.Base(page))))
			if !slices.ContainsFunc(heading.FindAllStringSubmatch(fence.ReplaceAllString(target, ""), -1), func(h []string) bool {
				return strings.ReplaceAll(strings.ToLower(punctuation.ReplaceAllString(h[1], "")), " ", "-") == to[2]
			}) {
				t.Errorf("%s links to %s#%s, which is no heading", page, to[1], to[2])
			}
		}
	}
	if found == 0 {
		t.Error("no link was found")
	}
}

func TestTheReferenceHasEveryCommandAndFlag(t *testing.T) {
	reference := readDoc(t, "docs/cli.md")
	for words, command := range allCommands() {
		wanted := []string{"`" + strings.Join(words, " ")}
		for _, flag := range append(command.VisibleFlags(), globalFlags()...) {
			wanted = append(wanted, "--"+flag.Names()[0])
		}
		for _, phrase := range wanted {
			if !strings.Contains(reference, phrase) {
				t.Errorf("docs/cli.md lacks %s of %s", phrase, words)
			}
		}
	}
}

func TestAnotherModuleCanUseTheGoClient(t *testing.T) {
	u := sharedUser(t)
	root, err := filepath.Abs(checkout)
	check(t, err)
	u.write("main.go", fmt.Sprintf(`package main

import (
	"context"
	"fmt"

	"rubicon/clients/rubicon"
)

func main() {
	client, err := rubicon.New(rubicon.Config{Endpoints: []string{%q}})
	if err != nil {
		panic(err)
	}
	defer client.Close()
	hold, err := client.Lock(context.Background(), %q, rubicon.WithTTL(300e9))
	if err != nil {
		panic(err)
	}
	fmt.Print(hold.Token())
}
`, shared.Nodes[0].Addr(), u.lock), 0o644)
	// With the checkout's own sums, and -mod=mod in place of "go mod tidy", nothing has to be downloaded.
	token := u.with("CHECKOUT="+root, "GOPROXY=off", "GOFLAGS=-mod=mod", "TMPDIR="+t.TempDir()).shell(`
		go mod init example.com/app
		go mod edit -require rubicon@v0.0.0 -replace rubicon="$CHECKOUT"
		cp "$CHECKOUT/go.sum" .
		go run .`).want(0).stdout
	u.ok("check", u.lock, token)
}
