package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"rubicon/cmd/lab/internal/bench"
)

func benchCommand() *cli.Command {
	return &cli.Command{
		Name:  "bench",
		Usage: "measure Rubicon beside etcd",
		Description: "Prints a Markdown table as each workload ends: medians over the rounds, with their range.\n" +
			"A full run takes about 22 minutes, and needs a quiet machine. soak and watchers run only if --only names them.\n" +
			"Data goes under $TMPDIR, which must be on the disk that you want to measure.\n\n" +
			"Workloads: " + strings.Join(bench.Names(), ", "),
		HideHelpCommand: true,
		Flags: []cli.Flag{
			&cli.StringSliceFlag{Name: "only", Usage: "run these workloads: `NAME,...`"},
			&cli.BoolFlag{Name: "quick", Usage: "without --only, run just " + strings.Join(bench.QuickNames(), ", ")},
			&cli.BoolFlag{Name: "tiny", Usage: "only see that the workloads run"},
			&cli.IntFlag{Name: "rounds", Usage: "repeat each measurement `N` times", DefaultText: fmt.Sprint(bench.Full().Rounds)},
			&cli.BoolFlag{Name: "json", Usage: "print how many times better Rubicon did than etcd, and send the tables to stderr"},
			&cli.StringFlag{Name: "plots", Usage: "write SVG plots into `DIR`"},
			&cli.StringFlag{Name: "page", Usage: "replace the block of figures in this Markdown `FILE`, with a summary first"},
			&cli.StringFlag{Name: "profiles", Usage: "write CPU profiles of Rubicon's nodes and of the load generator into `DIR`"},
			&cli.StringFlag{Name: "rubicon", Usage: "measure this `BINARY` instead of a build of the checkout"},
			&cli.BoolFlag{Name: "skip-etcd", Usage: "measure Rubicon alone"},
		},
		Action: runBench,
	}
}

func runBench(c *cli.Context) error {
	config, err := benchConfig(c)
	if err != nil {
		return err
	}
	ratios, err := bench.Run(c.Context, config)
	if c.Bool("json") && ratios != nil {
		err = cmp.Or(err, json.NewEncoder(c.App.Writer).Encode(benchSummary{ratios}))
	}
	return err
}

// benchSummary is what --json prints.
type benchSummary struct {
	Ratios map[string]float64 `json:"ratios"`
}

func benchConfig(c *cli.Context) (bench.Config, error) {
	config := bench.Config{
		Sizes: bench.Full(), Workloads: bench.FullNames(), Out: c.App.Writer, Page: c.String("page"),
		PlotDir: c.String("plots"), ProfileDir: c.String("profiles"), RubiconBinary: c.String("rubicon"), SkipEtcd: c.Bool("skip-etcd"),
	}
	if c.Args().Present() {
		return config, fmt.Errorf("bench takes no argument, but got %q: name workloads with --only", c.Args().First())
	}
	if c.Bool("json") && config.SkipEtcd {
		return config, errors.New("--json compares with etcd, so it cannot go with --skip-etcd")
	}
	if c.Bool("quick") {
		config.Workloads = bench.QuickNames()
	}
	if c.Bool("tiny") {
		config.Sizes = bench.Tiny()
	}
	if c.IsSet("rounds") {
		config.Rounds = c.Int("rounds")
	}
	if c.IsSet("only") {
		config.Workloads = c.StringSlice("only")
	}
	if c.Bool("json") {
		config.Out = c.App.ErrWriter
	}
	return config, nil
}
