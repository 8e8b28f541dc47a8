package main

import (
	"encoding/json"
	"iter"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"rubicon/coord/api"
)

// executeLine runs a command line in this process, and fails the test if that asks a server anything.
func executeLine(t *testing.T, args ...string) (code int, stdout, stderr string) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Errorf("%q reached a server", args) }))
	defer server.Close()
	t.Setenv("RUBICON_ENDPOINTS", server.URL)
	t.Setenv("RUBICON_LISTEN", "nowhere")
	t.Chdir(t.TempDir())
	var out, problems strings.Builder
	code = execute(t.Context(), parse(args), &out, &problems)
	return code, out.String(), problems.String()
}

// allCommands yields each visible command and subcommand with the words that call it.
func allCommands() iter.Seq2[[]string, *cli.Command] {
	return func(yield func([]string, *cli.Command) bool) {
		for _, command := range newApp().VisibleCommands() {
			if !yield([]string{command.Name}, command) {
				return
			}
			for _, sub := range command.Subcommands {
				if !yield([]string{command.Name, sub.Name}, sub) {
					return
				}
			}
		}
	}
}

func TestMistakesExitWith64AndNameTheCause(t *testing.T) {
	for line, want := range map[string]string{
		"":                                        "Usage: rubicon COMMAND",
		"lease":                                   "Usage: rubicon lease COMMAND",
		"acquier a":                               "did you mean acquire?",
		"show":                                    "NAME is missing",
		"show a b":                                `"b" is one argument too many`,
		"member replace a":                        "NEW is missing",
		"acquire a":                               "--ttl",
		"acquire a a --ttl 5":                     "twice",
		"acquire a --ttl 5 --lease x":             "do not go together",
		"acquire a --lease=":                      "--lease is empty",
		"acquire a --ttl=":                        "500ms",
		"run a -n=3 -- true":                      "--limit",
		"run a -n3 -- true":                       "--limit",
		"run a -c true":                           "-- sh -c",
		"lease grant 60 --ttl 5":                  "once",
		"lease grant soon":                        "500ms",
		"lease keep-alive x":                      "did you mean renew?",
		"ls --prefix a b":                         "once",
		"ls --prefix":                             "needs a value",
		"endpoint health":                         "did you mean status?",
		"release a":                               "--force",
		"release 17 a":                            `"a" is not a token`,
		"check a 0":                               "not a token",
		"run a true":                              "rubicon run NAME -- COMMAND",
		"run -- true":                             "rubicon run NAME -- COMMAND",
		"run a --":                                "rubicon run NAME -- COMMAND",
		"run a\x01 -- true":                       "control",
		"run a -n -w 5 -- true":                   "do not go together",
		"run a -w soon -- true":                   "--wait",
		"run a --limit 0 -- true":                 "from 1 to",
		"run a -E 256 -- true":                    "from 0 to 255",
		"run a --hold-for -1 -- true":             "negative",
		"run a --ttl 3 --kill-after 1.5 -- true":  "a third of the TTL",
		"run -- git checkout -- true":             "rubicon run NAME -- COMMAND",
		"run -- git checkout -q -- true":          "rubicon run NAME -- COMMAND",
		"ls --endpoints 127.0.0.1:":               "not one host:port",
		"watch":                                   "NAME or --prefix",
		"watch a --prefix b":                      "NAME or --prefix",
		"ls --endpoints=":                         "--endpoints is empty",
		"ls --auth=hunter2":                       "did you mean --auth-file?",
		"ls --auth-file hunter2":                  "cannot read the file of --auth-file",
		"ls --timeout 0":                          "--timeout",
		"dev --nodes 8":                           "from 1 to 7",
		"serve --auth-file tokens":                "--tokens-file",
		"serve --peers a:1 --join b:1":            "not both",
		"serve --listen 0.0.0.0:0":                "--insecure",
		"serve --tls-cert tls.crt":                "--tls-key",
		"serve --peers=":                          "--peers is empty",
		"serve --log-level loud":                  "debug, info, warn or error",
		"snapshot restore backup":                 "--data is missing",
		"snapshot save -":                         "not a file",
		"key":                                     "Usage: rubicon key COMMAND",
		"key get":                                 "KEY is missing",
		"key get a --prefix":                      "key ls PREFIX",
		"key get a --space=":                      "--space is empty",
		"key get a --space Prod":                  "a-z",
		"key get a --revision 0":                  "from 1 to",
		"key put a --if-absnt":                    "did you mean --if-absent?",
		"key put a b --ttl 5s":                    "rubicon lease grant TTL",
		"key put a --verbose":                     "after --",
		"key put a b --lease=":                    "--lease is empty",
		"key put a b --if-revision=":              "whole number",
		"key put a b --if-absent --if-revision 3": "do not go together",
		"key put a b --if-held=":                  "--if-held",
		"key put a b --if-held job":               "job=TOKEN",
		"key put a b --if-held job=":              "not a token",
		"key del":                                 "KEY or --prefix",
		"key del a --prefix b":                    "KEY or --prefix",
		"key del --prefix=":                       "--all",
		"key del --prefix a --if-revision 3":      "one key",
		"key add a 1.5":                           "whole number",
		"key add a 9007199254740993":              "2^53",
		"key txn missing.json":                    "missing.json",
		"key watch a --prefix b":                  "KEY or --prefix",
		"register a -- true":                      "KEY VALUE -- COMMAND",
		"register a -- git checkout -- true":      "KEY VALUE -- COMMAND",
		"register a b":                            "KEY VALUE -- COMMAND",
		"barrier a":                               "--count is missing",
		"barrier a --count 0":                     "from 1 to",
		"run a --space b -- true":                 "--space is for key",
		"completion csh":                          "bash, zsh or fish",
	} {
		code, stdout, stderr := executeLine(t, strings.Fields(line)...)
		if code != exitUsage || stdout != "" || !strings.Contains(stderr, want) || strings.Contains(stderr, "hunter2") {
			t.Errorf("%s: exit code %d, stdout %q, stderr %q; want %q", line, code, stdout, stderr, want)
		}
	}
}

// After consul 4508.
func TestTTLsOutOfRangeAreRefusedWithTheRange(t *testing.T) {
	for _, ttl := range []string{"0", "-1", "1ms", "9223372036854775807", "9223372036854775807ns"} {
		for _, line := range []string{"acquire a --ttl %", "run a --ttl % -- true", "lease grant --ttl %"} {
			code, _, stderr := executeLine(t, strings.Fields(strings.Replace(line, "%", ttl, 1))...)
			if code != exitUsage || !strings.Contains(stderr, "500ms") || !strings.Contains(stderr, "30 days") {
				t.Errorf("%s with %s: exit code %d, %q", line, ttl, code, stderr)
			}
		}
	}
}

func TestUnderJSONEvenAMistakeIsJSON(t *testing.T) {
	code, _, stderr := executeLine(t, "shwo", "a", "--json")
	var body api.ErrorBody
	if err := json.Unmarshal([]byte(stderr), &body); err != nil || code != exitUsage || body.Error.Code != api.CodeInvalid {
		t.Errorf("exit code %d, stderr %q", code, stderr)
	}
}

func TestOfflineCommandsPrintJSON(t *testing.T) {
	for line, field := range map[string]string{"version": "version", "keygen": "secret", "completion zsh": "script"} {
		_, plain, _ := executeLine(t, strings.Fields(line)...)
		code, stdout, _ := executeLine(t, strings.Fields(line+" --json")...)
		var fields map[string]string
		if err := json.Unmarshal([]byte(stdout), &fields); err != nil || code != 0 || fields[field] == "" || len(plain) < len(fields[field]) {
			t.Errorf("%s: exit code %d, %q, and without --json %q", line, code, stdout, plain)
		}
	}
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	for words, command := range allCommands() {
		code, stdout, _ := executeLine(t, append(words, "--help")...)
		_, examples, _ := strings.Cut(stdout, "\nExample")
		if code != 0 || !strings.Contains(stdout, command.Usage) || !strings.Contains(examples, "rubicon "+strings.Join(words, " ")) {
			t.Errorf("%s: exit code %d:\n%s", words, code, stdout)
		}
	}
}

func TestOnlyServerAndConnectionFlagsHaveVariables(t *testing.T) {
	for words, command := range allCommands() {
		for _, flag := range command.VisibleFlags() {
			var want []string
			if command.Name == "serve" {
				want = []string{variableOf(flag.Names()[0])}
			}
			if got := flag.(cli.DocGenerationFlag).GetEnvVars(); !slices.Equal(got, want) {
				t.Errorf("%s --%s has the variables %q, want %q", words, flag.Names()[0], got, want)
			}
		}
	}
}

func TestSizes(t *testing.T) {
	for text, want := range map[string]int64{"1GiB": 1 << 30, "1.5 Mi": 3 << 19, "500MB": 500e6, "2g": 2e9, "4096": 4096, "0": 0, "1,5GB": 0, "-1": 0, "": 0} {
		if got, ok := parseSize(text); got != want || ok != (want > 0) {
			t.Errorf("%q: got %d and %t, want %d", text, got, ok, want)
		}
	}
}
