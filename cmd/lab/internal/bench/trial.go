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

	"golang.org/x/sync/errgroup"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const (
	// localNodes is the size of a cluster that is not spread over sites.
	localNodes = 3
	// A trial that takes trialLimit is taken to hang.
	trialLimit = 2 * time.Minute
	// bulkLimit replaces it where a trial writes millions of times.
	bulkLimit = 10 * time.Minute
)

// bench is one run of one workload.
type bench struct {
	Config
	workload string
	trials   int           // those with profiles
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

// turn is one trial of a comparison.
type turn struct {
	system  contender.System
	options contender.Options
	found   figures
}

// turns has each system once a round. They take turns at going first.
func (b *bench) turns(options contender.Options) []turn {
	var turns []turn
	systems := b.systems()
	for round := range b.Rounds {
		if options.RoundTrips == nil {
			options.Leader = round % localNodes // so that each of Rubicon's nodes gets to be the one that fails
		}
		for _, system := range systems {
			turns = append(turns, turn{system, options, figures{}})
		}
		slices.Reverse(systems)
	}
	return turns
}

func gather(turns []turn) comparison {
	found := comparison{figures{}, figures{}}
	into := map[contender.System]figures{contender.Rubicon: found.rubicon, contender.Etcd: found.etcd}
	for _, turn := range turns {
		for name, values := range turn.found {
			into[turn.system].add(name, values...)
		}
	}
	return found
}

// compare measures each system once a round, one cluster at a time.
func (b *bench) compare(ctx context.Context, options contender.Options, measure measurement) (comparison, error) {
	turns := b.turns(options)
	for _, turn := range turns {
		err := b.try(ctx, turn.system, turn.options, func(ctx context.Context, t *trial) error { return measure(ctx, t, turn.found) })
		if err != nil {
			return comparison{}, err
		}
	}
	return gather(turns), nil
}

// compareAtOnce is compare for work that only waits. All clusters run together, and none is measured while another starts.
func (b *bench) compareAtOnce(ctx context.Context, options contender.Options, measure measurement) (comparison, error) {
	if b.ProfileDir != "" { // a process takes one profile at a time
		return b.compare(ctx, options, measure)
	}
	turns := b.turns(options)
	var starting sync.WaitGroup
	starting.Add(len(turns))
	group, ctx := errgroup.WithContext(ctx)
	for _, turn := range turns {
		group.Go(func() error {
			started := sync.OnceFunc(starting.Done)
			defer started()
			return b.try(ctx, turn.system, turn.options, func(ctx context.Context, t *trial) error {
				started()
				starting.Wait()
				return measure(ctx, t, turn.found)
			})
		})
	}
	err := group.Wait()
	return gather(turns), err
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
	options.Dir, options.Nodes, options.RubiconBinary = dir, max(localNodes, len(options.RoundTrips)), b.RubiconBinary
	if b.ProfileDir != "" {
		b.trials++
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
func sideBySide() report.Table {
	return report.Table{{"Measure", "Rubicon", "etcd", "Rubicon ÷ etcd"}}
}

// quotient is Rubicon's median divided by etcd's.
func (c comparison) quotient(name string) float64 {
	return c.rubicon[name].Median() / c.etcd[name].Median()
}

// row is for a table from sideBySide.
func (c comparison) row(label, name string) []string {
	return []string{label, c.rubicon[name].String(), c.etcd[name].String(), report.Number(c.quotient(name))}
}

// headline is a row for the summary, which leaves the ranges out.
func (c comparison) headline(label, name string) []string {
	return []string{label, report.Number(c.rubicon[name].Median()), report.Number(c.etcd[name].Median()), report.Number(c.quotient(name))}
}

// stepTable compares the figures of Rubicon before and after something has grown.
type stepTable struct {
	report.Table
	before, after figures
}

func newStepTable(what, before, after string) *stepTable {
	return &stepTable{report.Table{{what, before, after, "Second ÷ first"}}, figures{}, figures{}}
}

func (s *stepTable) row(label, name string) {
	s.Add(label, s.before[name].String(), s.after[name].String(), report.Number(s.after[name].Median()/s.before[name].Median()))
}
