package chaos

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
)

const (
	floodCommand  = "flood"
	floodClients  = 20
	floodCallers  = 1000 // for each client
	floodNames    = 200
	floodDeadline = 2 * time.Second
)

// flood runs in a process of its own, so that it holds up neither the other clients nor the proxies and disks.
func (n *nemesis) flood() (func(context.Context) error, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	deadline := floodDeadline + n.history.Strain.slack()
	cmd := exec.Command(self, append([]string{floodCommand, deadline.String()}, addressesOf(n.nodes)...)...)
	cmd.Stderr = os.Stderr
	_, inErr := cmd.StdinPipe() // closes if this process ends
	reports, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	n.report(string(Overload), fmt.Sprint(floodClients*floodCallers, " callers"))
	n.history.Strain.Flooded = true
	var reading sync.WaitGroup
	reading.Go(func() {
		for lines := bufio.NewScanner(reports); lines.Scan(); {
			n.history.complete(floodCommand)
		}
	})
	n.undo = append(n.undo, func() error {
		_ = cmd.Process.Kill() // what its callers leave behind is the cluster's to clear
		reading.Wait()
		if err := cmd.Wait(); cmd.ProcessState.Exited() {
			return errors.Join(errors.New("the flood ended early"), err)
		}
		return nil
	})
	return nil, nil
}

// FloodCommand is `flood DEADLINE ENDPOINT...`, which a program that calls Run must offer. It prints a line whenever
// locks have been granted, and ends with its input, or after faultLimit.
func FloodCommand() *cli.Command {
	return &cli.Command{Name: floodCommand, Hidden: true, SkipFlagParsing: true, Action: func(c *cli.Context) error {
		deadline, err := time.ParseDuration(c.Args().First())
		if err != nil || c.NArg() < 2 {
			return errors.New(floodCommand + " takes a deadline, such as 2s, and then endpoints")
		}
		ctx, cancel := context.WithTimeout(c.Context, faultLimit)
		defer cancel()
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin)
			cancel()
		}()
		return runFlood(ctx, c.Args().Tail(), deadline, c.App.Writer)
	}}
}

func runFlood(ctx context.Context, endpoints []string, deadline time.Duration, reports io.Writer) error {
	var granted atomic.Int64
	for i := range floodClients {
		first := i % len(endpoints)
		client, err := rubicon.New(rubicon.Config{Endpoints: slices.Concat(endpoints[first:], endpoints[:first])})
		if err != nil {
			return err
		}
		for range floodCallers {
			go func() {
				for ctx.Err() == nil {
					call, cancel := context.WithTimeout(ctx, deadline)
					if hold, err := client.Lock(call, fmt.Sprintf("flood/%d/%d", os.Getpid(), rand.N(floodNames))); err == nil {
						granted.Add(1)
						_ = hold.Unlock(call) // carries on in the background
					} else {
						sleep(call, steadyPause)
					}
					cancel()
				}
			}()
		}
	}
	for sleep(ctx, steadyPause) {
		if count := granted.Swap(0); count > 0 {
			_, _ = fmt.Fprintln(reports, count)
		}
	}
	return nil
}
