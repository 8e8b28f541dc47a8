package main

import (
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/cmd/rubicon/internal/argv"
	"rubicon/cmd/rubicon/internal/display"
	"rubicon/coord/api"
)

// lineKey finds the *argv.Line in a command's context.
type lineKey struct{}

// call is one use of a command: its flags, arguments and output.
type call struct {
	*cli.Context
	line           *argv.Line
	args           []string
	stdout, stderr io.Writer
	json           bool
}

// action checks the number of arguments against the command's ArgsUsage, in which [WORD] is optional and WORD...
// repeats, and then calls do.
func action(do func(*call) error) cli.ActionFunc {
	return func(ctx *cli.Context) error {
		c := newCall(ctx)
		wanted := strings.Fields(ctx.Command.ArgsUsage)
		if given := len(c.args); given < len(wanted) && !strings.HasPrefix(wanted[given], "[") {
			return usagef("%s is missing: the form is %s %s", strings.TrimSuffix(wanted[given], "..."), c.line.Name(), ctx.Command.ArgsUsage)
		}
		if len(c.args) > len(wanted) && !strings.Contains(ctx.Command.ArgsUsage, "...") {
			return usagef("%s is one argument too many: the form is %s", api.Quote(c.args[len(wanted)]),
				strings.TrimSpace(c.line.Name()+" "+ctx.Command.ArgsUsage))
		}
		return do(c)
	}
}

func newCall(ctx *cli.Context) *call {
	return &call{
		Context: ctx,
		line:    ctx.Context.Value(lineKey{}).(*argv.Line),
		args:    slices.Concat(argv.Cut(ctx.Args().Slice())),
		stdout:  ctx.App.Writer,
		stderr:  ctx.App.ErrWriter,
		json:    ctx.Bool("json"),
	}
}

// print writes a result: the value under --json, and otherwise the lines, if there are any.
func (c *call) print(value any, lines ...string) error {
	if c.json {
		return display.JSON(c.stdout, value)
	}
	for _, line := range lines {
		if _, err := fmt.Fprintln(c.stdout, line); err != nil {
			return err
		}
	}
	return nil
}

// printTable is print for a table.
func (c *call) printTable(value any, table *display.Table) error {
	if c.json {
		return c.print(value)
	}
	return table.Print(c.stdout)
}

// notef tells the user something that is not a result.
func (c *call) notef(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if c.json {
		_ = display.JSON(c.stderr, struct {
			Note string `json:"note"`
		}{text})
		return
	}
	fmt.Fprintln(c.stderr, "rubicon:", display.Message(text))
}

// exclude refuses a line that gives both flags.
func (c *call) exclude(one, other, why string) error {
	if c.IsSet(one) && c.IsSet(other) {
		return usagef("--%s and --%s do not go together: %s", one, other, why)
	}
	return nil
}

// duration reads a flag that takes a time of zero or more.
func (c *call) duration(flag string, fallback time.Duration) (time.Duration, error) {
	if !c.line.Gives(flag) && c.String(flag) == "" {
		return fallback, nil
	}
	value, err := api.ParseDuration(c.String(flag))
	switch {
	case err != nil:
		return 0, fmt.Errorf("--%s: %w", flag, err)
	case value < 0:
		return 0, usagef("--%s cannot be negative", flag)
	}
	return time.Duration(value), nil
}

// ttl reads --ttl.
func (c *call) ttl() (time.Duration, error) {
	if !c.IsSet("ttl") {
		return api.DefaultTTL, nil
	}
	ttl, err := api.ParseTTL(c.String("ttl"))
	return time.Duration(ttl), err
}

// number reads a flag that takes a whole number. The library's own would read 010 as eight.
func (c *call) number(flag string, fallback, lowest, highest int) (int, error) {
	if !c.IsSet(flag) {
		return fallback, nil
	}
	value, err := strconv.Atoi(strings.TrimSpace(c.String(flag)))
	if err != nil || value < lowest || value > highest {
		return 0, usagef("--%s takes a whole number from %d to %d, not %s", flag, lowest, highest, api.Quote(c.String(flag)))
	}
	return value, nil
}

var sizeShape = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?$`)

// size reads a flag that takes a number of bytes, and is 0 if that is not given.
func (c *call) size(flag string) (int64, error) {
	if !c.line.Gives(flag) && c.String(flag) == "" {
		return 0, nil
	}
	if size, ok := parseSize(c.String(flag)); ok {
		return size, nil
	}
	return 0, usagef("--%s takes a size above 0, such as 500MB or 2GiB, not %s", flag, api.Quote(c.String(flag)))
}

func parseSize(text string) (bytes int64, ok bool) {
	parts := sizeShape.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts == nil {
		return 0, false
	}
	size, err := strconv.ParseFloat(parts[1], 64)
	step := 1000.0
	if parts[3] == "i" {
		step = 1024
	}
	if parts[2] != "" {
		size *= math.Pow(step, float64(1+strings.Index("kmgt", parts[2])))
	}
	return int64(math.Round(size)), err == nil && size >= 1 && size < 1<<62
}

// list reads a flag that takes items with commas between them.
func (c *call) list(flag string) []string {
	var items []string
	for item := range strings.SplitSeq(c.String(flag), ",") {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

// parseToken forgives the line end that a token keeps when it has been through a file.
func parseToken(text string) (uint64, error) {
	token, err := strconv.ParseUint(strings.Trim(text, " \t\r\n\uFEFF"), 10, 64)
	if err != nil || token == 0 || token > math.MaxInt64 {
		return 0, usagef("%s is not a token: give the number that acquire printed, after the name", api.Quote(text))
	}
	return token, nil
}

func formatToken(token uint64) string {
	if token == 0 {
		return ""
	}
	return strconv.FormatUint(token, 10)
}

func formatTime(d api.Duration) string { return display.Duration(time.Duration(d)) }

func textFlag(name, usage string, aliases ...string) *cli.StringFlag {
	return &cli.StringFlag{Name: name, Aliases: aliases, Usage: usage}
}

func switchFlag(name, usage string, aliases ...string) *cli.BoolFlag {
	return &cli.BoolFlag{Name: name, Aliases: aliases, Usage: usage, DisableDefaultText: true}
}

// settingFlag is a flag of a server or of a connection. Only these can also be set in the environment.
func settingFlag(name, usage string) *cli.StringFlag {
	flag := textFlag(name, usage)
	flag.EnvVars = []string{variableOf(name)}
	return flag
}

func settingSwitch(name, usage string) *cli.BoolFlag {
	flag := switchFlag(name, usage)
	flag.EnvVars = []string{variableOf(name)}
	return flag
}

func variableOf(flag string) string {
	return "RUBICON_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}
