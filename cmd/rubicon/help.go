package main

import (
	"io"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"rubicon/cmd/rubicon/internal/argv"
)

const overview = `Examples:
  rubicon dev                       start a cluster to try things on
  rubicon run nightly -- ./job      run a job under a lock
  rubicon show nightly              see who holds it and who waits
  rubicon key put config/mode fast  store a value`

const helpTemplate = `{{.Name}}: {{.Summary}}

Usage: {{.Name}}{{with .Arguments}} {{.}}{{end}}
{{with .Description}}
{{.}}
{{end}}{{range .Groups}}
{{(index . 0).Category}}:
{{range .}}  {{.Name}}{{"\t"}}{{.Usage}}
{{end}}{{end}}{{with .Flags}}
Flags:
{{range .}}  {{.}}
{{end}}{{end}}
Global flags:
{{range .Global}}  {{.}}
{{end}}{{if .Groups}}
'{{.Name}} COMMAND --help' explains a command.
{{end}}`

type helpPage struct {
	Name, Summary, Arguments, Description string

	Groups        [][]*cli.Command
	Flags, Global []cli.Flag
}

func printHelp(w io.Writer, app *cli.App, line *argv.Line) {
	page := helpPage{Name: line.Name(), Summary: app.Usage, Description: overview, Global: app.Flags}
	if command := line.Command(); command != nil {
		page.Summary, page.Arguments, page.Flags = command.Usage, command.ArgsUsage, command.VisibleFlags()
		page.Description = strings.TrimSpace(command.Description)
		if !usesSpace(line) {
			page.Global = slices.DeleteFunc(slices.Clone(app.Flags), func(f cli.Flag) bool { return f.Names()[0] == "space" })
		}
		if slices.Contains(offline, command.Name) {
			page.Global = slices.DeleteFunc(slices.Clone(app.Flags), func(f cli.Flag) bool { return f.Names()[0] != "json" })
		}
	}
	if page.Groups = byCategory(line.Subcommands()); len(page.Groups) > 0 {
		page.Arguments = "COMMAND"
	}
	cli.HelpPrinter(w, helpTemplate, page)
}

// offline are the commands to which the connection flags mean nothing.
var offline = []string{"dev", "serve", "restore", "keygen", "completion", "version"}

// byCategory keeps the order in which the commands are declared, which the library's own grouping does not.
func byCategory(commands []*cli.Command) [][]*cli.Command {
	var groups [][]*cli.Command
	for _, command := range commands {
		switch last := len(groups) - 1; {
		case command.Hidden:
		case last >= 0 && groups[last][0].Category == command.Category:
			groups[last] = append(groups[last], command)
		default:
			groups = append(groups, []*cli.Command{command})
		}
	}
	return groups
}
