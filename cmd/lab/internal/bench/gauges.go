package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"github.com/prometheus/procfs"

	"rubicon/coord/sim/procs"
)

const megabyte = 1e6

// gauges is what a Rubicon node says of itself at /metrics.
type gauges struct {
	decisions, fastDecisions float64
	locks, snapshots         float64
	checkpoints              float64
	// liveHeap is the bytes that survived the last garbage collection, which ended at collected.
	liveHeap  float64
	collected time.Time
}

// scrape reads the gauges of all nodes.
func (t *trial) scrape(ctx context.Context) ([]gauges, error) {
	var all []gauges
	for _, node := range t.rubicon().Nodes {
		g, err := scrapeNode(ctx, node)
		if err != nil {
			return nil, err
		}
		all = append(all, g)
	}
	return all, nil
}

func scrapeNode(ctx context.Context, node *procs.Node) (gauges, error) {
	text, err := node.Get(ctx, "/metrics")
	if err != nil {
		return gauges{}, err
	}
	g, err := parseGauges(text)
	if err != nil {
		return g, fmt.Errorf("the metrics of node %s: %w", node.Name, err)
	}
	return g, nil
}

func parseGauges(text []byte) (gauges, error) {
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(text))
	if err != nil {
		return gauges{}, err
	}
	// sum adds up a family's series or, if a label's value is given, those that have it.
	sum := func(name, labelValue string) (total float64) {
		found := false
		for _, series := range families[name].GetMetric() {
			if labelValue == "" || hasLabelValue(series, labelValue) {
				total, found = total+series.GetGauge().GetValue()+series.GetCounter().GetValue(), true
			}
		}
		if !found {
			err = errors.Join(err, fmt.Errorf("%s is missing", name))
		}
		return total
	}
	g := gauges{
		decisions:     sum("rubicon_decisions_total", ""),
		fastDecisions: sum("rubicon_decisions_total", "fast"),
		locks:         sum("rubicon_locks", ""),
		snapshots:     sum("rubicon_snapshots_received_total", ""),
		// The collector's next goal is the live heap plus a set percentage. Reading it forces no collection.
		liveHeap:  sum("go_memstats_next_gc_bytes", "") / (1 + sum("go_gc_gogc_percent", "")/100),
		collected: time.UnixMicro(int64(sum("go_memstats_last_gc_time_seconds", "") * 1e6)),
	}
	if families["rubicon_checkpoints_total"] != nil { // the first release lacks it
		g.checkpoints = sum("rubicon_checkpoints_total", "")
	}
	return g, err
}

func hasLabelValue(series *dto.Metric, value string) bool {
	for _, label := range series.GetLabel() {
		if label.GetValue() == value {
			return true
		}
	}
	return false
}

// usage is what the kernel says of a process.
type usage struct{ cpuSeconds, residentBytes float64 }

func usageOf(process *procs.Process) (usage, error) {
	proc, err := procfs.NewProc(process.PID())
	if err != nil {
		return usage{}, err
	}
	stat, err := proc.Stat()
	return usage{stat.CPUTime(), float64(stat.ResidentMemory())}, err
}

// usage is the mean over the nodes of a local cluster.
func (t *trial) usage() (usage, error) {
	var mean usage
	for node := range localNodes {
		u, err := usageOf(t.Process(node))
		if err != nil {
			return usage{}, err
		}
		mean.cpuSeconds += u.cpuSeconds / localNodes
		mean.residentBytes += u.residentBytes / localNodes
	}
	return mean, nil
}

// dataBytes is the size of the files in a running node's data directory.
func dataBytes(node *procs.Node) (float64, error) {
	total := 0.0
	err := filepath.Walk(node.DataDir, func(_ string, info fs.FileInfo, err error) error {
		if errors.Is(err, fs.ErrNotExist) { // the node has just removed it
			return nil
		}
		if err == nil && !info.IsDir() {
			total += float64(info.Size())
		}
		return err
	})
	return total, err
}
