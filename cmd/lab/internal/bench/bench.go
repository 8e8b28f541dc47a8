// Package bench measures Rubicon, beside etcd wherever etcd can do the same work.
package bench

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"rubicon/cmd/lab/internal/report"
)

// Config says what to run, and where the results go.
type Config struct {
	Sizes
	// Workloads are run in this order.
	Workloads []string
	// Out takes each workload's Markdown when it ends.
	Out io.Writer
	// PlotDir and ProfileDir take SVG plots and CPU profiles, if they are set.
	PlotDir, ProfileDir string
	// Page, if set, is a Markdown file whose block of figures is replaced as each workload ends.
	Page string
	// RubiconBinary replaces the build of this checkout.
	RubiconBinary string
	// SkipEtcd leaves etcd's figures out.
	SkipEtcd bool
}

type workload struct {
	name string
	run  func(*bench, context.Context) (result, error)
}

var workloads = []workload{
	{"throughput", (*bench).throughput},
	{"throughput_shared", (*bench).throughputShared},
	{"hot_lock", (*bench).hotLock},
	{"single_client", (*bench).singleClient},
	{"slow_sync", (*bench).slowSync},
	{"conflicts", (*bench).conflicts},
	{"key_throughput", (*bench).keyThroughput},
	{"key_latency", (*bench).keyLatency},
	{"key_watchers", (*bench).keyWatchers},
	{"failover", (*bench).failover},
	{"key_failover", (*bench).keyFailover},
	{"rolling_restart", (*bench).rollingRestart},
	{"crash", (*bench).crash},
	{"expiry", (*bench).expiry},
	{"wan_latency", (*bench).wanLatency},
	{"wan_keys", (*bench).wanKeys},
	{"wan_paper", (*bench).wanPaper},
	{"wan_conflicts", (*bench).wanConflicts},
	{"wan_hot_lock", (*bench).wanHotLock},
	{"overload", (*bench).overload},
	{"key_pressure", (*bench).keyPressure},
	{"idle", (*bench).idle},
	{"scale", (*bench).scale},
	{"key_scale", (*bench).keyScale},
	{"key_soak", (*bench).keySoak},
	{"watchers", (*bench).watchers},
	{"soak", (*bench).soak},
}

// Names lists all workloads.
func Names() []string {
	var names []string
	for _, w := range workloads {
		names = append(names, w.name)
	}
	return names
}

// FullNames lists the workloads of a full run: all but two on locks, for which those on keys stand.
func FullNames() []string {
	return slices.DeleteFunc(Names(), func(name string) bool { return name == "soak" || name == "watchers" })
}

// QuickNames lists the workloads of a quick run.
func QuickNames() []string { return []string{"throughput", "hot_lock", "single_client"} }

// result is what one workload found.
type result struct {
	title, method string
	// more is a second table, and summary is rows for the page's first. Either may be empty.
	table, more, summary report.Table
	plots                []report.Plot
	// ratio is how many times better Rubicon did than etcd, where one figure says so.
	ratio float64
}

// Run runs the workloads, and returns by name how many times better Rubicon did than etcd in those that have one such
// figure. A workload that fails does not keep the later ones from running.
func Run(ctx context.Context, config Config) (ratios map[string]float64, err error) {
	chosen, err := config.prepare()
	if err != nil {
		return nil, err
	}
	out, err := newOutput(config)
	if err != nil {
		return nil, err
	}
	ratios = map[string]float64{}
	var failed []string
	for _, w := range chosen {
		began := time.Now()
		found, err := w.run(&bench{Config: config, workload: w.name}, ctx)
		if ctx.Err() != nil {
			return ratios, context.Cause(ctx)
		}
		if err == nil {
			err = out.add(w.name, found, time.Since(began))
		}
		if err != nil {
			failed = append(failed, w.name)
			out.addFailure(w.name, err)
		} else if found.ratio > 0 && !math.IsInf(found.ratio, 0) {
			ratios[w.name] = found.ratio
		}
	}
	if failed != nil {
		return ratios, fmt.Errorf("these workloads failed: %s", strings.Join(failed, ", "))
	}
	return ratios, nil
}

// prepare finds every mistake in the configuration before minutes are spent.
func (c Config) prepare() ([]workload, error) {
	if c.Rounds < 1 {
		return nil, fmt.Errorf("the number of rounds must be at least 1, not %d", c.Rounds)
	}
	var chosen []workload
	for _, name := range c.Workloads {
		i := slices.Index(Names(), name)
		if i < 0 {
			return nil, fmt.Errorf("there is no workload %q: choose from %s", name, strings.Join(Names(), ", "))
		}
		chosen = append(chosen, workloads[i])
	}
	for _, dir := range []string{c.PlotDir, c.ProfileDir} {
		if err := os.MkdirAll(cmp.Or(dir, "."), 0o755); err != nil {
			return nil, err
		}
	}
	return chosen, nil
}
