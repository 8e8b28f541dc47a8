// Package slowsync runs a program, unchanged, as if on a slower disk: the kernel holds up each of its fsync and fdatasync
// calls until a second process lets it go on. It needs Linux 5.19, and no privilege.
package slowsync

import (
	"errors"
	"os"
	"time"

	"github.com/urfave/cli/v2"
)

const commandName = "slow-sync"

// Prefix returns what goes before a command line to add delay to its syncs: nothing, if delay is zero. The command takes
// the place of the process that is started. The running program must offer Command.
func Prefix(delay time.Duration) ([]string, error) {
	if delay == 0 {
		return nil, nil
	}
	self, err := os.Executable()
	return []string{self, commandName, delay.String()}, err
}

// Command is `slow-sync DELAY PROGRAM ARGS...`. It calls itself without a program, as the process that does the waiting.
func Command() *cli.Command {
	return &cli.Command{Name: commandName, Hidden: true, SkipFlagParsing: true, Action: func(c *cli.Context) error {
		delay, err := time.ParseDuration(c.Args().First())
		switch {
		case err != nil || delay <= 0:
			return errors.New(commandName + " takes a delay above zero, such as 2ms, and then a command line")
		case c.NArg() == 1:
			return holdUpSyncs(delay)
		default:
			return become(c.Args().Tail(), delay)
		}
	}}
}
