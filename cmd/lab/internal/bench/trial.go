package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"time"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const (
	// localNodes is the size of a cluster that is not spread over sites.
	localNodes = 3
	// A trial that takes trialLimit is taken to hang.
	trialLimit = 10 * time.Minute
)

// bench is one run of one workload.
type bench struct {
	Config
	workload string
	trials   int
	limit    time.Duration // replaces trialLimit
}

// trial is one new cluster, and the clients that were made for it.
type trial struct {
	Sizes
	contender.Cluster
	system contender.System
	// leader is the node that leads if the system has a leader, and so the worst one to lose.
	leader  int
	closers []io.Closer
}

// figures is what the trials of a workload measured, by a name of the workload's choosing.
type figures map[string]report.Series

func (f figures) add(name string, values ...float64) { f[name] = append(f[name], values...) }

// comparison is the figures of both systems.
type comparison struct{ rubicon, etcd figures }

// measurement adds what it finds in one trial to the figures of that trial's system.
type measurement func(ctx context.Context, t *trial, into figures) error

// compare measures each system once a round. They take turns at going first.
func (b *bench) compare(ctx context.Context, options contender.Options, measure measurement) (comparison, error) {
	found := comparison{figures{}, figures{}}
	into := map[contender.System]figures{contender.Rubicon: found.rubicon, contender.Etcd: found.etcd}
	systems := b.systems()
	for round := range b.Rounds {
		if options.RoundTrips == nil {
			options.Leader = round % localNodes // so that each of Rubicon's nodes gets to be the one that fails
		}
		for _, system := range systems {
			err := b.try(ctx, system, options, func(ctx context.Context, t *trial) error { return measure(ctx, t, into[system]) })
			if err != nil {
				return found, err
			}
		}
		slices.Reverse(systems)
	}
	return found, nil
}

// repeat measures Rubicon alone, once a round.
func (b *bench) repeat(ctx context.Context, options contender.Options, measure measurement) (figures, error) {
	found := figures{}
	for range b.Rounds {
		err := b.try(ctx, contender.Rubicon, options, func(ctx context.Context, t *trial) error { return measure(ctx, t, found) })
		if err != nil {
			return found, err
		}
	}
	return found, nil
}

func (b *bench) systems() []contender.System {
	if b.SkipEtcd {
		return []contender.System{contender.Rubicon}
	}
	return []contender.System{contender.Rubicon, contender.Etcd}
}

// try runs work on a new cluster. Its data and logs are kept only if that fails.
func (b *bench) try(ctx context.Context, system contender.System, options contender.Options, work func(context.Context, *trial) error) error {
	dir, err := os.MkdirTemp("", "rubicon-bench-")
	if err != nil {
		return err
	}
	b.trials++
	options.Dir, options.Nodes, options.RubiconBinary = dir, max(localNodes, len(options.RoundTrips)), b.RubiconBinary
	if b.ProfileDir != "" {
		options.ProfilePrefix = filepath.Join(b.ProfileDir, fmt.Sprintf("%s-%d-%s", b.workload, b.trials, strings.ToLower(string(system))))
	}
	if err := b.runTrial(ctx, system, options, work); err != nil && ctx.Err() == nil {
		return fmt.Errorf("%s, with data and logs in %s: %w", system, dir, err)
	}
	return errors.Join(ctx.Err(), os.RemoveAll(dir))
}

func (b *bench) runTrial(ctx context.Context, system contender.System, options contender.Options, work func(context.Context, *trial) error) error {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(b.limit, trialLimit))
	defer cancel()
	runtime.GC() // no trial pays for the garbage of the one before
	cluster, err := contender.Start(ctx, system, options)
	if err != nil {
		return err
	}
	t := &trial{Sizes: b.Sizes, Cluster: cluster, system: system, leader: options.Leader}
	defer t.close()
	defer cancel() // ends any load before its clients are closed
	if options.ProfilePrefix != "" {
		stop, err := profile(options.ProfilePrefix + "-load.pprof")
		if err != nil {
			return err
		}
		defer stop()
	}
	return work(ctx, t)
}

func profile(path string) (stop func(), err error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() {
		pprof.StopCPUProfile()
		_ = file.Close()
	}, nil
}

func (t *trial) close() {
	var closing sync.WaitGroup
	for _, client := range t.closers {
		closing.Go(func() { _ = client.Close() })
	}
	closing.Wait()
	t.Close()
}

// rubicon is the cluster of a trial that is known to be Rubicon's.
func (t *trial) rubicon() *contender.RubiconCluster { return t.Cluster.(*contender.RubiconCluster) }

// sideBySide starts a table with a column for each system.
func sideBySide() report.Table { return report.Table{{"Measure", "Rubicon", "etcd", "Target"}} }

// ofEtcd is the unit of Rubicon's figure divided by etcd's.
const ofEtcd = "× etcd"

// quotient is Rubicon's median divided by etcd's.
func (c comparison) quotient(name string) float64 {
	return c.rubicon[name].Median() / c.etcd[name].Median()
}

// row is for a table from sideBySide.
func (c comparison) row(label, name, verdict string) []string {
	return []string{label, c.rubicon[name].String(), c.etcd[name].String(), verdict}
}
