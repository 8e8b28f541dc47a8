package main

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"rubicon/cmd/lab/internal/bench"
	"rubicon/cmd/lab/internal/report"
)

func runLab(t *testing.T, args ...string) (stdout, stderr string, err error) {
	var out, problems bytes.Buffer
	app := newApp()
	app.Writer, app.ErrWriter = &out, &problems
	err = app.RunContext(t.Context(), append([]string{"lab"}, args...))
	return out.String(), problems.String(), err
}

// floors are figures that both systems must reach, or a delay was not in force. No test bounds a figure from above.
var floors = map[string]map[string]float64{
	"wan_latency": {"Virginia": 90, "Ohio": 99, "Frankfurt": 99, "Ireland": 75, "Mumbai": 186},
	"wan_keys":    {"Virginia": 90, "Mumbai": 186, "All sites at once, mean": 75},
	"key_latency": {"Put, with 2ms added to each sync": 2},
	"slow_sync":   {"One client, acquire p50, ms": 2},
}

var plots = map[string]string{"crash": "crash.svg", "wan_conflicts": "conflicts.svg", "wan_paper": "paper.svg", "soak": "soak.svg", "key_soak": "overwrites.svg"}

func TestEveryWorkloadRuns(t *testing.T) {
	// They mostly wait, so more run at once than t.Parallel would allow on two cores.
	var running errgroup.Group
	running.SetLimit(5)
	for _, name := range bench.Names() {
		if !slices.Contains(bench.QuickNames(), name) {
			running.Go(func() error {
				t.Run(name, func(t *testing.T) { checkWorkload(t, name) })
				return nil
			})
		}
	}
	t.Run("quick", checkQuickRun)
	_ = running.Wait()
}

func checkWorkload(t *testing.T, name string) {
	dir := t.TempDir()
	markdown, _, err := runLab(t, "bench", "--tiny", "--only", name, "--plots", dir)
	t.Log(markdown)
	if err != nil {
		t.Fatal(err)
	}
	rows := rowsOf(markdown)
	if len(rows) < 2 {
		t.Error("figures are missing")
	}
	for label, cells := range rows {
		// Without watchers nobody hears. A ratio may be absent too, since a tiny run can measure zero.
		if cells[0] == report.Absent && name != "watchers" || rows["Measure"] != nil && len(cells) > 1 && cells[1] == report.Absent {
			t.Errorf("%s is missing", label)
		}
	}
	for label, floor := range floors[name] {
		if len(rows[label]) < 2 {
			t.Fatalf("there is no row %q", label)
		}
		for _, cell := range rows[label][:2] {
			if figure, err := strconv.ParseFloat(strings.ReplaceAll(cell, ",", ""), 64); err != nil || figure < floor {
				t.Errorf("%s is %s, but cannot be under %v", label, cell, floor)
			}
		}
	}
	if plot := plots[name]; plot != "" {
		checkWritten(t, dir, plot)
	}
}

func checkQuickRun(t *testing.T) {
	dir := t.TempDir()
	stdout, stderr, err := runLab(t, "bench", "--quick", "--tiny", "--json", "--profiles", dir)
	t.Log(stderr)
	if err != nil {
		t.Fatal(err)
	}
	var summary map[string]map[string]float64
	if err := json.Unmarshal([]byte(stdout), &summary); err != nil {
		t.Fatalf("%v in %q", err, stdout)
	}
	if names := slices.Sorted(maps.Keys(summary["ratios"])); !slices.Equal(names, []string{"hot_lock", "single_client", "throughput"}) {
		t.Errorf("the ratios are %s", stdout)
	}
	checkWritten(t, dir, "throughput-1-rubicon-n3.pprof")
	checkWritten(t, dir, "throughput-1-rubicon-load.pprof")
}

func checkWritten(t *testing.T, dir, name string) {
	t.Helper()
	if content, err := os.ReadFile(filepath.Join(dir, name)); len(content) == 0 {
		t.Errorf("%s is empty or missing: %v", name, err)
	}
}

// rowsOf returns the cells of each row of a table by its first.
func rowsOf(markdown string) map[string][]string {
	rows := map[string][]string{}
	for line := range strings.Lines(markdown) {
		if strings.HasPrefix(line, "| ") {
			cells := strings.Split(strings.Trim(line, "| \n"), " | ")
			rows[cells[0]] = cells[1:]
		}
	}
	return rows
}

func TestBenchRefusesMistakesBeforeItMeasures(t *testing.T) {
	for line, want := range map[string]string{
		"--only idle,thruput":   `no workload "thruput"`,
		"--rounds 0":            "at least 1",
		"hot_lock":              "with --only",
		"--json --skip-etcd":    "cannot go with",
		"--page " + os.DevNull:  "<!-- figures",
		"--plots " + os.DevNull: "not a directory",
	} {
		stdout, _, err := runLab(t, append([]string{"bench", "--tiny"}, strings.Fields(line)...)...)
		if err == nil || !strings.Contains(err.Error(), want) || stdout != "" {
			t.Errorf("bench %s printed %q and returned %v, want only an error with %q", line, stdout, err, want)
		}
	}
}

func TestFailedWorkloadDoesNotStopTheRest(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir) // a failed trial keeps its directory
	stdout, _, err := runLab(t, "bench", "--tiny", "--only", "idle,scale", "--rubicon", filepath.Join(dir, "absent"))
	if err == nil || !strings.Contains(err.Error(), "idle, scale") || strings.Count(stdout, "no such file") != 2 {
		t.Errorf("got %v after:\n%s", err, stdout)
	}
}

func TestPageTakesTheFiguresAndKeepsTheRest(t *testing.T) {
	const before, after = "# Title\n\n<!-- figures: begin -->\n", "<!-- figures: end -->\n\nLast words.\n"
	dir := t.TempDir()
	page := filepath.Join(dir, "page.md")
	if err := os.WriteFile(page, []byte(before+"stale\n"+after), 0o644); err != nil {
		t.Fatal(err)
	}
	_, _, err := runLab(t, "bench", "--tiny", "--skip-etcd", "--only", "single_client,crash", "--page", page, "--plots", filepath.Join(dir, "plots"))
	content, _ := os.ReadFile(page)
	text := string(content)
	if err != nil || !strings.HasPrefix(text, before) || !strings.HasSuffix(text, after) || strings.Contains(text, "stale") {
		t.Fatalf("got %v and the page:\n%s", err, text)
	}
	for _, want := range []string{"| One client's acquire, ms | ", "| Acquire p50, ms | ", "](plots/crash.svg)"} {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from:\n%s", want, text)
		}
	}
}
