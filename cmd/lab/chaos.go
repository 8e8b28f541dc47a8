package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/cmd/lab/internal/chaos"
	"rubicon/coord/sim/procs"
)

func chaosCommand() *cli.Command {
	var faults []string
	for _, fault := range chaos.Faults() {
		faults = append(faults, string(fault))
	}
	return &cli.Command{
		Name:            "chaos",
		Usage:           "run real clusters under faults, and check what their clients were told",
		HideHelpCommand: true,
		Flags: []cli.Flag{
			&cli.DurationFlag{Name: "duration", Value: 2 * time.Minute, Usage: "how long to run; at least until each fault has been met"},
			&cli.IntSliceFlag{Name: "nodes", Value: cli.NewIntSlice(3, 5), Usage: "the sizes of the clusters"},
			&cli.StringSliceFlag{Name: "faults", Value: cli.NewStringSlice(faults...), Usage: "the kinds of faults"},
			&cli.Uint64Flag{Name: "seed", DefaultText: "random", Usage: "decides the schedule of faults"},
			&cli.BoolFlag{Name: "netns", Usage: "give each node a network namespace (needs root and iproute2)"},
			&cli.StringFlag{Name: "binary", DefaultText: "built from this checkout", Usage: "the rubicon command to test"},
			&cli.BoolFlag{Name: "no-keys", Usage: "leave out keys and etcd's API, for a --binary that lacks them"},
			&cli.StringFlag{Name: "dir", DefaultText: "the temporary directory", Usage: "where data, logs and a failing history go"},
			&cli.StringFlag{Name: "hub", Hidden: true},
		},
		Action: runChaos,
	}
}

func runChaos(c *cli.Context) error {
	if c.Args().Present() {
		return fmt.Errorf("chaos takes only flags, not %q", c.Args().First())
	}
	options := chaos.Options{
		Duration: c.Duration("duration"), Sizes: c.IntSlice("nodes"), Seed: c.Uint64("seed"),
		Binary: c.String("binary"), NoKeys: c.Bool("no-keys"), Dir: c.String("dir"), Hub: c.String("hub"), Progress: c.App.ErrWriter,
	}
	for _, fault := range c.StringSlice("faults") {
		options.Faults = append(options.Faults, chaos.Fault(fault))
	}
	if c.Bool("netns") && slices.Contains(options.Faults, chaos.ThinLink) {
		if c.IsSet("faults") {
			return fmt.Errorf("%s needs the proxies of a run without --netns", chaos.ThinLink)
		}
		options.Faults = slices.DeleteFunc(options.Faults, func(f chaos.Fault) bool { return f == chaos.ThinLink })
	}
	if !c.IsSet("seed") {
		options.Seed = uint64(rand.Uint32())
	}
	if err := options.Validate(); err != nil {
		return err
	}
	if c.Bool("netns") && options.Hub == "" {
		return rerunInHub(c, options.Binary)
	}
	_, _ = fmt.Fprintf(c.App.ErrWriter, "seed %d\n", options.Seed)
	summary, err := chaos.Run(c.Context, options)
	_, _ = fmt.Fprint(c.App.Writer, summary)
	return err
}

// rerunInHub builds first, since no module can be fetched from inside the namespace.
func rerunInHub(c *cli.Context, binary string) error {
	self, err := os.Executable()
	if err == nil && binary == "" {
		binary, err = procs.Binary()
	}
	if err != nil {
		return err
	}
	return chaos.InHub(c.Context, func(hub string) []string {
		return slices.Concat([]string{self}, os.Args[1:], []string{"--binary", binary, "--hub", hub})
	})
}
