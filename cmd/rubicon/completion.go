package main

import (
	"embed"
	"strings"

	"github.com/urfave/cli/v2"

	"rubicon/cmd/rubicon/internal/argv"
	"rubicon/coord/api"
)

//go:embed completion
var completionScripts embed.FS

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:      "completion",
		Usage:     "print the completion script for bash, zsh or fish",
		ArgsUsage: "SHELL",
		Description: `
Examples:
  source <(rubicon completion bash)
  source <(rubicon completion zsh)
  rubicon completion fish | source`,
		Action: action(func(c *call) error {
			script, err := completionScripts.ReadFile("completion/" + c.args[0])
			if err != nil {
				return usagef("there is no completion for %s: choose bash, zsh or fish", api.Quote(c.args[0]))
			}
			return c.print(struct {
				Script string `json:"script"`
			}{string(script)}, strings.TrimSpace(string(script)))
		}),
	}
}

// completeCommand answers the scripts. The library's own way would run the command if the line holds "--".
func completeCommand() *cli.Command {
	return &cli.Command{
		Name:      "__complete",
		Hidden:    true,
		ArgsUsage: "WORD...",
		Action: action(func(c *call) error {
			last := len(c.args) - 1
			choices := argv.Complete(c.App, c.args[:last], c.args[last])
			return c.print(choices, choices...)
		}),
	}
}
