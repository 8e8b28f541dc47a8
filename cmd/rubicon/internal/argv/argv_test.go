package argv

import (
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

func testApp() *cli.App {
	return &cli.App{
		Name:  "app",
		Flags: []cli.Flag{&cli.StringFlag{Name: "endpoints"}, &cli.BoolFlag{Name: "json"}},
		Commands: []*cli.Command{
			{Name: "run", Flags: []cli.Flag{
				&cli.StringFlag{Name: "ttl"},
				&cli.StringFlag{Name: "wait", Aliases: []string{"w"}},
				&cli.BoolFlag{Name: "shared", Aliases: []string{"s"}},
				&cli.BoolFlag{Name: "secret", Hidden: true},
			}},
			{Name: "lease", Subcommands: []*cli.Command{{Name: "grant"}, {Name: "ls"}}},
			{Name: "version"},
			{Name: "internal", Hidden: true},
		},
	}
}

func TestLinesAreOrderedForTheLibrary(t *testing.T) {
	for typed, want := range map[string]string{
		"run a --ttl 5s -- cmd -x --json":   "run --ttl=5s -- a -- cmd -x --json",
		"run --ttl=5s a -- cmd -- b":        "run --ttl=5s -- a -- cmd -- b",
		"run a -ttl -1 b":                   "run --ttl=-1 -- a b",
		"--json run a --endpoints x":        "--json=true --endpoints=x run -- a",
		"lease --json grant":                "--json=true lease grant --",
		"run -sw5 a":                        "run --shared=true --wait=5 -- a",
		"run -sw 5 a":                       "run --shared=true --wait=5 -- a",
		"run -sw=5 a -s --wait 5":           "run --shared=true --wait=5 -- a",
		"run help h -":                      "run -- help h -",
		"run -- -h":                         "run -- -- -h",
		"run --endpoints run lease --ttl =": "--endpoints=run run --ttl== -- lease",
		"--version":                         "version --",
	} {
		line, err := Parse(testApp(), strings.Fields(typed))
		if got := strings.Join(line.Ordered()[1:], " "); err != nil || got != want || line.Help {
			t.Errorf("%s: got %q, help %v, error %v; want %q", typed, got, line.Help, err, want)
		}
	}
}

func TestHelpIsAskedForInEveryUsualWay(t *testing.T) {
	for typed, want := range map[string]string{
		"help": "app", "-h": "app", "help run": "app run", "run a --help": "app run", "--help run": "app run",
		"lease help": "app lease", "help lease grant": "app lease grant",
	} {
		if line, err := Parse(testApp(), strings.Fields(typed)); err != nil || !line.Help || line.Name() != want {
			t.Errorf("%s: help %v on %q, error %v; want help on %q", typed, line.Help, line.Name(), err, want)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for typed, want := range map[string]string{
		"rnu a":                 `app has no command "rnu"; did you mean run?`,
		"lock a":                `app has no command "lock"; did you mean run?`,
		"lease list":            `app lease has no command "list"; did you mean ls?`,
		"xylophone":             `app has no command "xylophone"`,
		"internl":               `app has no command "internl"`,
		"run --tll 5":           `app run has no flag "--tll"; did you mean --ttl?`,
		"run --password=hunter": `app run has no flag "--password"; arguments that start with a dash go after --`,
		"--ttl 5 run":           `app has no flag "--ttl"; a command's own flags go after the command`,
		"run a --ttl":           `--ttl needs a value`,
		"run a --ttl -- cmd":    `--ttl needs a value`,
		"run a --shared=3":      `--shared takes no value`,
		"run -w 1 a --wait 2":   `--wait is given twice: give it once, with commas if it takes a list`,
	} {
		if _, err := Parse(testApp(), strings.Fields(typed)); err == nil || err.Error() != want {
			t.Errorf("%s: got %v, want %s", typed, err, want)
		}
	}
}

func TestCompletionOffersOnlyWhatMayFollow(t *testing.T) {
	for typed, want := range map[string][]string{
		"":              {"run", "lease", "version"},
		"--json le":     {"lease"},
		"lease ":        {"grant", "ls"},
		"run a --s":     {"--shared"},
		"run a --ttl -": nil,
		"run a -- --s":  nil,
		"run ":          nil,
	} {
		words := strings.Split(typed, " ")
		if got := Complete(testApp(), words[:len(words)-1], words[len(words)-1]); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", typed, got, want)
		}
	}
}
