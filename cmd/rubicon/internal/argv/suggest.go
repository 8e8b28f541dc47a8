package argv

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"github.com/xrash/smetrics"
)

// likeness is the Jaro-Winkler similarity from which a word counts as a typing mistake. urfave/cli has no such
// floor, and suggests something for any word.
const likeness = 0.78

// elsewhere maps the words of other tools to ours.
var elsewhere = map[string]string{
	"lock": "run", "exec": "run", "unlock": "release", "list": "ls", "get": "show", "server": "serve",
	"backup": "snapshot", "health": "status", "--token": "--auth-file", "--cacert": "--ca-file", "--data-dir": "--data",
	"endpoint": "status", "members": "status", "info": "status", "elect": "run", "del": "release", "keep-alive": "renew",
	"put": "key", "kv": "key", "keys": "key", "txn": "key", "--rev": "--revision", "--recurse": "--prefix",
	"promote": "add", "--write-out": "--json", "--http-addr": "--endpoints", "--token-file": "--auth-file",
	"--try": "--wait", "--nonblocking": "--nonblock", "--name": "--owner", "--consistency": "--stale",
}

// habits are flags of flock, consul lock and etcdctl that have no flag to match, by command.
var habits = map[string]string{
	"run c":                shellAdvice,
	"run command":          shellAdvice,
	"run shell":            shellAdvice,
	"run u":                "the lock is released when the command ends",
	"show prefix":          "'rubicon ls PREFIX' lists the locks under a prefix",
	"show keys":            "a lease's locks and keys are always shown",
	"get prefix":           "'rubicon key ls PREFIX' lists the keys under a prefix",
	"get print-value-only": "the value is always printed alone",
	"put ttl":              "a key ends with its lease: give --lease, from 'rubicon lease grant TTL', or use 'rubicon register'",
	"add peer-urls":        "start the new node with --join, then add it by its name",
}

const shellAdvice = "for a shell, end the line with: -- sh -c 'COMMAND'"

// semaphoreAdvice answers the -n=3 of consul lock.
const semaphoreAdvice = "; for a semaphore, use --limit"

// suggest returns the end of a sentence that names the choice that was probably meant, or nothing.
func suggest(word string, choices []string) string {
	best := elsewhere[word]
	if !slices.Contains(choices, best) {
		best = nearest(word, choices)
	}
	if best == "" {
		return ""
	}
	return "; did you mean " + best + "?"
}

func nearest(word string, choices []string) string {
	best, highest := "", 0.0
	for _, choice := range choices {
		a, b := strings.ToLower(strings.TrimLeft(word, "-")), strings.TrimLeft(choice, "-")
		score := smetrics.JaroWinkler(a, b, 0.5, 4)
		if len(a) > 2 && smetrics.WagnerFischer(a, b, 1, 1, 2) <= 2 {
			score = max(score, likeness) // in a short word, one slip costs too much
		}
		if score >= likeness && score > highest {
			best, highest = choice, score
		}
	}
	return best
}

func commandNames(commands []*cli.Command) []string {
	var names []string
	for _, command := range commands {
		if !command.Hidden {
			names = append(names, command.Name)
		}
	}
	return names
}

func flagNames(flags []cli.Flag) []string {
	var names []string
	for _, flag := range flags {
		if shown, ok := flag.(cli.VisibleFlag); ok && shown.IsVisible() {
			names = append(names, Dashes+flag.Names()[0])
		}
	}
	return names
}

// Complete returns the commands or flags that start with partial and may follow the words typed before it.
// Where a value or an argument belongs it returns nothing, and the shell offers files.
func Complete(app *cli.App, typed []string, partial string) []string {
	line, err := Parse(app, typed)
	if err != nil || slices.Contains(line.words, Dashes) {
		return nil
	}
	choices := commandNames(line.Subcommands())
	if strings.HasPrefix(partial, "-") {
		choices = flagNames(line.flags())
	}
	return slices.DeleteFunc(choices, func(choice string) bool { return !strings.HasPrefix(choice, partial) })
}
