// Package argv reads a command line the way people type it, and puts it in the one order that urfave/cli reads
// correctly. That library stops at the first argument, and would silently drop the TTL of "acquire NAME --ttl 5s".
package argv

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"rubicon/coord/api"
)

// Dashes ends the flags.
const Dashes = "--"

// Line is a command line, taken apart.
type Line struct {
	// Path is the command and its subcommand.
	Path []*cli.Command
	// Help is true if the line asks for help on Path.
	Help bool

	app      *cli.App
	settings []setting
	// words are the arguments, with the first Dashes if there is one.
	words []string
}

type setting struct {
	flag  cli.Flag
	value string
}

// Parse reads the arguments that follow the program's name. Flags may stand anywhere after their command, and the
// app's own flags anywhere at all. With an error it returns as much as it has understood.
func Parse(app *cli.App, args []string) (*Line, error) {
	line := &Line{app: app}
	for len(args) > 0 {
		arg := args[0]
		var err error
		switch args = args[1:]; {
		case arg == Dashes:
			line.words = slices.Concat(line.words, []string{Dashes}, args)
			args = nil
		case len(arg) > 1 && arg[0] == '-':
			args, err = line.readFlag(arg, args)
		default:
			err = line.readWord(arg)
		}
		if err != nil {
			return line, err
		}
	}
	return line, nil
}

// Command is the last of Path, or nil.
func (l *Line) Command() *cli.Command {
	if len(l.Path) == 0 {
		return nil
	}
	return l.Path[len(l.Path)-1]
}

// Name is the program with Path, such as "rubicon lease grant".
func (l *Line) Name() string {
	return strings.Join(append([]string{l.app.Name}, l.pathNames()...), " ")
}

// Subcommands are the commands that may follow Path. The line is complete if there are none.
func (l *Line) Subcommands() []*cli.Command {
	if command := l.Command(); command != nil {
		return command.Subcommands
	}
	return l.app.Commands
}

// Gives reports whether the line itself, not the environment, sets the flag of that name.
func (l *Line) Gives(name string) bool {
	return slices.ContainsFunc(l.settings, func(s setting) bool { return s.flag.Names()[0] == name })
}

// Ordered returns the line for App.Run. The command's arguments still have their Dashes.
func (l *Line) Ordered() []string {
	var global, local []string
	for _, s := range l.settings {
		text := Dashes + s.flag.Names()[0] + "=" + s.value
		if slices.Contains(l.app.Flags, s.flag) {
			global = append(global, text)
		} else {
			local = append(local, text)
		}
	}
	return slices.Concat([]string{l.app.Name}, global, l.pathNames(), local, []string{Dashes}, l.words)
}

// Cut splits arguments around their first Dashes.
func Cut(args []string) (before, after []string) {
	if i := slices.Index(args, Dashes); i >= 0 {
		return args[:i], args[i+1:]
	}
	return args, nil
}

func (l *Line) pathNames() []string {
	var names []string
	for _, command := range l.Path {
		names = append(names, command.Name)
	}
	return names
}

func (l *Line) readWord(word string) error {
	choices := l.Subcommands()
	i := slices.IndexFunc(choices, func(c *cli.Command) bool { return c.HasName(word) })
	switch {
	case len(choices) == 0:
		l.words = append(l.words, word)
	case i >= 0:
		l.Path = append(l.Path, choices[i])
	case word == "help":
		l.Help = true
	default:
		return fmt.Errorf("%s has no command %s%s", l.Name(), api.Quote(word), suggest(word, commandNames(choices)))
	}
	return nil
}

func (l *Line) flags() []cli.Flag {
	flags := append([]cli.Flag{cli.HelpFlag}, l.app.Flags...)
	if command := l.Command(); command != nil {
		return slices.Concat(command.Flags, flags)
	}
	return flags
}

func (l *Line) flag(name string) cli.Flag {
	for _, flag := range l.flags() {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

func takesValue(flag cli.Flag) bool {
	_, isSwitch := flag.(*cli.BoolFlag)
	return !isSwitch
}

// readFlag reads one flag, or a cluster of short ones, and returns the arguments that are left.
func (l *Line) readFlag(arg string, rest []string) ([]string, error) {
	spelling, value, hasValue := strings.Cut(arg, "=")
	name := strings.TrimPrefix(spelling[1:], "-")
	flag := l.flag(name)
	switch {
	case flag != nil && hasValue:
		return rest, l.set(flag, value)
	case flag != nil && !takesValue(flag):
		return rest, l.set(flag, "true")
	case flag != nil && name == "prefix" && len(l.words) == 1 && (len(rest) == 0 || strings.HasPrefix(rest[0], Dashes)):
		// In etcdctl it is a switch, which follows the prefix.
		value, l.words = l.words[0], nil
		return rest, l.set(flag, value)
	case flag != nil && (len(rest) == 0 || rest[0] == Dashes):
		return nil, fmt.Errorf("%s needs a value", spelling)
	case flag != nil:
		return rest[1:], l.set(flag, rest[0])
	case len(l.Path) == 0 && (name == "version" || name == "v" || name == "V"):
		return rest, l.readWord("version")
	}
	if split := l.splitCluster(arg); split != nil {
		return append(split, rest...), nil
	}
	if l.wantsValue() && !flagShape.MatchString(spelling) {
		return rest, l.readWord(arg)
	}
	return nil, l.unknownFlag(spelling, name)
}

// flagShape is what may be a mistyped flag, and so is never taken for a value. -5, -Xmx2g and -----BEGIN are not.
var flagShape = regexp.MustCompile(`^--?[a-zA-Z][a-zA-Z_-]*$`)

// wantsValue reports whether the next argument is the VALUE or the N of the command's ArgsUsage.
func (l *Line) wantsValue() bool {
	if l.Command() == nil {
		return false
	}
	form := strings.Fields(l.Command().ArgsUsage)
	return len(l.words) < len(form) && slices.Contains([]string{"VALUE", "N"}, strings.Trim(form[len(l.words)], "[]"))
}

// splitCluster turns "-sw5" into "-s", "-w=5". It returns nil if arg is no cluster of short flags.
func (l *Line) splitCluster(arg string) []string {
	var split []string
	for i := 1; i < len(arg); i++ {
		letter, value := arg[i:i+1], strings.TrimPrefix(arg[i+1:], "=")
		flag := l.flag(letter)
		if flag == nil {
			return nil
		}
		if takesValue(flag) && value != "" {
			return append(split, "-"+letter+"="+value)
		}
		split = append(split, "-"+letter)
	}
	return split
}

// unknownFlag leaves out the flag's value, which may be a secret.
func (l *Line) unknownFlag(spelling, name string) error {
	hint := suggest(Dashes+name, flagNames(l.flags()))
	command := l.Command()
	switch {
	case command != nil && habits[command.Name+" "+name] != "":
		hint = "; " + habits[command.Name+" "+name]
	case l.flag("limit") != nil && strings.TrimRight(name, "0123456789") == "n":
		hint = semaphoreAdvice
	case hint != "" && l.wantsValue():
		hint += " A value that starts with a dash goes after --"
	case hint != "":
	case len(l.Subcommands()) > 0:
		hint = "; a command's own flags go after the command"
	default:
		hint = "; arguments that start with a dash go after --"
	}
	return fmt.Errorf("%s has no flag %s%s", l.Name(), api.Quote(spelling), hint)
}

func (l *Line) set(flag cli.Flag, value string) error {
	name := flag.Names()[0]
	if _, err := strconv.ParseBool(value); err != nil && !takesValue(flag) {
		if name == "nonblock" {
			return fmt.Errorf("--%s takes no value%s", name, semaphoreAdvice)
		}
		return fmt.Errorf("--%s takes no value", name)
	}
	switch given := (setting{flag, value}); {
	case flag == cli.HelpFlag:
		l.Help = true
	case slices.Contains(l.settings, given):
	case l.Gives(name):
		return fmt.Errorf("--%s is given twice: give it once, with commas if it takes a list", name)
	default:
		l.settings = append(l.settings, given)
	}
	return nil
}
