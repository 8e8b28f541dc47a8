// Lab measures Rubicon beside etcd, and tests it under faults, with real processes on this machine. It needs Linux.
// See docs/performance.md and docs/testing.md.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"rubicon/cmd/lab/internal/chaos"
	"rubicon/cmd/lab/internal/contender"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	err := newApp().RunContext(ctx, os.Args)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "lab:", err)
		os.Exit(1)
	}
}

func newApp() *cli.App {
	return &cli.App{
		Name:  "lab",
		Usage: "benchmarks and fault runs for Rubicon",
		Commands: []*cli.Command{
			benchCommand(),
			chaosCommand(),
			kubernetesCommand(),
			contender.EtcdCommand(),
			chaos.FloodCommand(),
		},
		// The library's handler would exit before clusters are closed.
		ExitErrHandler: func(*cli.Context, error) {},
	}
}
