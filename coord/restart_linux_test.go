package coord_test

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
	"rubicon/coord/sim/procs"
)

// metric returns the value of a series, which is a name with its labels.
func metric(t *testing.T, node *procs.Node, series string) float64 {
	t.Helper()
	page, err := node.Get(bounded(t), "/metrics")
	must(t, err)
	found := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + ` (\S+)$`).FindSubmatch(page)
	if found == nil {
		t.Fatalf("node %s has no metric %s", node.Name, series)
	}
	value, err := strconv.ParseFloat(string(found[1]), 64)
	must(t, err)
	return value
}

func TestANodeThatTheLogHasLeftBehindCatchesUpFromASnapshot(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{})
	client, late := clientOf(t, c.Nodes[:2]...), c.Nodes[2]
	late.Kill()
	token := take(t, client, "kept")

	// Large requests outgrow the log's budget in few commands.
	longName := strings.Repeat("n", api.MaxName-8)
	var size [2]float64
	var cut [2]bool
	eventually(t, "both nodes have cut their log", func() bool {
		var callers errgroup.Group
		for caller := range 8 {
			names := make([]string, api.MaxNamesPerRequest)
			for i := range names {
				names[i] = fmt.Sprint(longName, caller, "-", i)
			}
			callers.Go(func() error {
				hold, err := client.TryLock(bounded(t), names[0], long, rubicon.WithNames(names[1:]...))
				if err != nil {
					return err
				}
				return hold.Unlock(bounded(t))
			})
		}
		must(t, callers.Wait())
		for i, before := range size {
			size[i] = metric(t, c.Nodes[i], "rubicon_log_bytes")
			cut[i] = cut[i] || size[i] < before
		}
		return cut[0] && cut[1]
	})

	load := contend(t, client)
	must(t, late.Restart(bounded(t)))
	load.wantProgress()
	if metric(t, late, "rubicon_snapshots_received_total") == 0 {
		t.Error("the node caught up without a snapshot")
	}
	c.Nodes[0].Kill()
	must(t, late.Restart(bounded(t)))
	wantHeld(t, late, "kept", token)
	load.wantProgress()
}

// etcd 9888: restarts that come more often than the TTL must not keep a dead holder's lease alive.
func TestADeadHoldersLockPassesOnThroughRollingRestarts(t *testing.T) {
	t.Parallel()
	const ttl = 10 * time.Second
	c := procs.StartTest(t, procs.Options{})
	client := clientOf(t, c.Nodes...)
	living, err := client.Lock(bounded(t), "living", rubicon.WithTTL(ttl))
	must(t, err)
	sent := time.Now()
	take(t, client, "dead", rubicon.WithTTL(ttl))
	passed := make(chan error, 1)
	go func() {
		_, err := client.Acquire(bounded(t), "dead", long)
		if took := time.Since(sent); err == nil && took < ttl {
			err = fmt.Errorf("the lock passed on after %v", took)
		}
		passed <- err
	}()

	// Every node restarts within each TTL, so a lease that began anew at a restart would never end.
	pace := time.NewTicker(2 * time.Second)
	defer pace.Stop()
	for turn := 0; ; turn++ {
		select {
		case err := <-passed:
			must(t, err)
			must(t, living.Context().Err())
			return
		case <-pace.C:
			must(t, c.Nodes[turn%3].Restart(bounded(t)))
		}
	}
}

func TestMetricsFollowTheClusterAndNameNoLock(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{})
	node, client := c.Nodes[0], clientOf(t, c.Nodes[0])
	take(t, client, "private-name", rubicon.WithTTL(api.MinTTL))
	_, err := client.Acquire(bounded(t), "private-name", long)
	must(t, err)
	queueUp(t, client, "private-name", 2)
	c.Nodes[2].Kill()
	eventually(t, "the peer counts as down", func() bool { return metric(t, node, `rubicon_peer_up{peer="n3"}`) == 0 })

	for series, want := range map[string]float64{
		"rubicon_ready": 1, "rubicon_locks": 1, "rubicon_waiters": 2, "rubicon_leases": 3, "rubicon_lease_expiries_total": 1,
		"rubicon_epoch": 1,
	} {
		if got := metric(t, node, series); got != want {
			t.Errorf("%s is %v, want %v", series, got, want)
		}
	}
	for _, series := range []string{
		`rubicon_decisions_total{path="fast"}`, "rubicon_sync_seconds_count", `rubicon_peer_round_trip_seconds{peer="n2"}`,
	} {
		if metric(t, node, series) <= 0 {
			t.Errorf("%s has not moved", series)
		}
	}
	page, err := node.Get(bounded(t), "/metrics")
	must(t, err)
	if strings.Contains(string(page), "private-name") {
		t.Error("the metrics name a lock")
	}
	wantDocumented(t, string(page))
}

func wantDocumented(t *testing.T, page string) {
	t.Helper()
	manual, err := os.ReadFile("../docs/operations.md")
	must(t, err)
	for _, family := range regexp.MustCompile(`(?m)^# TYPE (rubicon_\w+)`).FindAllStringSubmatch(page, -1) {
		if !strings.Contains(string(manual), "`"+family[1]+"`") {
			t.Errorf("docs/operations.md lacks %s", family[1])
		}
	}
}
