// Package chaos runs clusters of real processes under load and faults, and checks what their clients were told.
//
// A run is a series of rounds on one cluster of each size. A round has names of its own and one fault, and is checked
// as soon as it ends, so the cost of checking does not grow with the length of the run.
package chaos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"rubicon/coord/sim/procs"
)

// Options describe a run.
type Options struct {
	// Duration is shared between the sizes. However long it takes, each size meets each brief fault, and some size
	// each lasting one.
	Duration time.Duration
	Sizes    []int
	Faults   []Fault
	// Seed decides the faults and the clients' choices. The timing of real processes differs from run to run.
	Seed uint64
	// Binary is the rubicon command. By default it is built from this checkout.
	Binary string
	// NoKeys leaves out keys and etcd's API, which the first release lacks.
	NoKeys bool
	// Dir gets a new directory for the nodes' data and logs, which stays if the run fails. Empty is the system's temporary one.
	Dir string
	// Hub is the namespace that InHub has started this process in. If it is empty, nodes run on loopback.
	Hub string
	// Progress gets a line for each round.
	Progress io.Writer
}

// Validate says what is wrong with the options.
func (o Options) Validate() error {
	for i, size := range o.Sizes {
		if size != 3 && size != 5 || slices.Contains(o.Sizes[:i], size) {
			return fmt.Errorf("cannot run %v nodes: choose 3, 5 or both", o.Sizes)
		}
	}
	for _, fault := range o.Faults {
		if !slices.Contains(Faults(), fault) {
			return fmt.Errorf("there is no fault %q: choose from %v", fault, Faults())
		}
	}
	if len(o.Sizes) == 0 || len(o.Faults) == 0 || o.Duration < 0 {
		return errors.New("a run needs a size, a fault, and a duration that is not negative")
	}
	return nil
}

type run struct {
	Options
	hub     *hub
	summary *Summary
}

// Run stops at the first round that fails. The summary covers the rounds that passed.
func Run(ctx context.Context, options Options) (*Summary, error) {
	r := &run{Options: options, summary: newSummary(options.Seed)}
	err := options.Validate()
	if err == nil && r.Hub != "" {
		r.hub, err = openHub(r.Hub)
	}
	if err == nil && r.Binary == "" {
		r.Binary, err = procs.Binary()
	}
	if err == nil {
		r.Dir, err = os.MkdirTemp(r.Dir, "rubicon-chaos-")
	}
	if err != nil {
		return r.summary, err
	}
	began := time.Now()
	for i, size := range r.Sizes {
		err := r.runCluster(ctx, size, r.firstDeck(i), began.Add(r.Duration/time.Duration(len(r.Sizes))*time.Duration(i+1)))
		r.summary.elapsed = time.Since(began)
		if ctx.Err() != nil {
			return r.summary, errors.Join(context.Cause(ctx), os.RemoveAll(r.Dir))
		}
		if err != nil {
			return r.summary, fmt.Errorf("%w\nseed %d, %d nodes; the evidence is in %s", err, r.Seed, size, r.Dir)
		}
	}
	return r.summary, os.RemoveAll(r.Dir)
}

// firstDeck is the faults that the size with this index must meet. The seed deals out the lasting ones.
func (o Options) firstDeck(index int) (deck []Fault) {
	turn := o.Seed
	for _, fault := range o.Faults {
		if slices.Contains(lasting, fault) {
			turn++
			if turn%uint64(len(o.Sizes)) != uint64(index) {
				continue
			}
		}
		deck = append(deck, fault)
	}
	return deck
}

func (r *run) runCluster(ctx context.Context, size int, first []Fault, until time.Time) error {
	dir := filepath.Join(r.Dir, fmt.Sprintf("%d-nodes", size))
	bed, err := startTestbed(ctx, procs.Options{Nodes: size, Dir: dir, Binary: r.Binary, Etcd: !r.NoKeys}, r.hub)
	if err != nil {
		return err
	}
	defer bed.cluster.Close()
	defer r.summary.addTestbed(bed)
	if err := bed.awaitHealth(ctx); err != nil {
		return err
	}
	random := rand.New(rand.NewPCG(r.Seed, uint64(size)))
	deck := shuffled(random, first)
	for number := 1; number <= max(1, len(first)) || time.Now().Before(until); number++ {
		if len(deck) == 0 {
			deck = shuffled(random, r.Faults)
		}
		fault := deck[0]
		deck = deck[1:]
		h, err := runRound(ctx, bed, number, fault, random, r.summary.actions)
		if err != nil {
			bed.cluster.Kill()
			return errors.Join(fmt.Errorf("round %d (%s) failed: %w", number, fault, err), h.save(r.Dir))
		}
		r.summary.add(h)
		_, _ = fmt.Fprintf(r.Progress, "%d nodes, round %d: %-10s %5d calls in %4.1fs, all nodes well %.1fs after the fault%s\n",
			size, number, fault, len(h.Calls), h.now().Seconds(), h.Recovery.Seconds(), describeStall(h))
	}
	if bed.counter.accepted == 0 {
		return errors.New("the counter was never incremented")
	}
	if r.NoKeys {
		return nil
	}
	r.summary.actions["restore"]++
	return bed.restore(ctx, r.Binary)
}
