package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/display"
	"rubicon/coord/api"
)

// slowSync is the time from which a disk is worth a line.
const slowSync = 100 * time.Millisecond

func statusCommand() *cli.Command {
	return &cli.Command{
		Name:  "status",
		Usage: "show the members and their health",
		Description: `
Gives the view of the first node that answers, and exits with 69 if that node cannot serve.

Examples:
  rubicon status
  rubicon status --endpoints node-b:7400 --json`,
		Action: request(status),
	}
}

func status(ctx context.Context, r *remote) error {
	cluster, err := r.client.Status(ctx)
	if err == nil {
		err = r.printCluster(cluster)
	}
	if err == nil && !cluster.Ready {
		return api.Errorf(api.CodeUnavailable, "node %s is not ready: %s", api.Quote(cluster.Node), cluster.Problem)
	}
	return err
}

func (r *remote) printCluster(cluster rubicon.Cluster) error {
	table := display.NewTable("NAME", "ROLE", "HEALTH", "ADDRESS", "PEER ADDRESS", "ROUND TRIP", "LAG", "VERSION")
	for _, m := range cluster.Members {
		role, health, roundTrip := "joining", "unreachable", ""
		if m.Voter {
			role = "voter"
		}
		if m.Healthy {
			health = "healthy"
		}
		if m.Healthy && m.RoundTrip > 0 {
			roundTrip = formatTime(m.RoundTrip)
		}
		table.Add(m.Name, role, health, m.Address, m.PeerAddress, roundTrip, strconv.FormatUint(m.Lag, 10), m.Version)
	}
	if err := r.printTable(cluster, table); err != nil || r.json {
		return err
	}
	return r.print(nil, append(summarize(cluster), describeTrouble(cluster)...)...)
}

func summarize(cluster rubicon.Cluster) []string {
	if cluster.Cluster == "" {
		return []string{"", fmt.Sprintf("Node %s is not part of a running cluster: %s.", display.Text(cluster.Node), display.Message(cluster.Problem))}
	}
	return []string{
		"",
		fmt.Sprintf("Cluster %s, epoch %d, as %s sees it: %s, %s, %s.", display.Text(cluster.Cluster), cluster.Epoch, display.Text(cluster.Node),
			display.Count(cluster.Locks, "lock"), display.Count(cluster.Waiters, "waiter"), display.Count(cluster.Leases, "lease")),
		describeDecisions(cluster.Decisions),
	}
}

// describeTrouble avoids the words of the HEALTH column, which scripts count.
func describeTrouble(cluster rubicon.Cluster) []string {
	var lines []string
	if verdict := describeLoss(cluster.Members); verdict != "" && cluster.Cluster != "" {
		lines = append(lines, verdict)
	}
	if cluster.Paused > 0 {
		lines = append(lines, fmt.Sprintf("Grants are paused for another %s, because the cluster was restored from a backup.", formatTime(cluster.Paused)))
	}
	for _, m := range cluster.Members {
		if m.Healthy && time.Duration(m.Sync) >= slowSync {
			lines = append(lines, fmt.Sprintf("Slow disk: a sync takes %s on %s.", formatTime(m.Sync), display.Text(m.Name)))
		}
	}
	for _, warning := range cluster.Warnings {
		lines = append(lines, "Warning: "+display.Message(warning))
	}
	return lines
}

func describeLoss(members []api.Member) string {
	var lost []string
	voters := 0
	for _, m := range members {
		if m.Voter {
			voters++
		}
		if m.Voter && !m.Healthy {
			lost = append(lost, display.Text(m.Name))
		}
	}
	names := strings.Join(lost, ", ")
	switch spare := voters - len(lost) - (voters/2 + 1); {
	case len(lost) == 0:
		return ""
	case spare < 0:
		return fmt.Sprintf("There is no majority: no answer from %s.", names)
	case spare == 0:
		return fmt.Sprintf("The cluster is degraded: no answer from %s. It stops if one more node is lost.", names)
	}
	return fmt.Sprintf("The cluster is degraded: no answer from %s.", names)
}

func describeDecisions(d api.Decisions) string {
	total := d.Fast + d.Slow + d.Retried + d.Recovered
	if total == 0 {
		return "It has led no decision since its start."
	}
	return fmt.Sprintf("Decisions that it led: %.1f%% fast (%d fast, %d slow, %d retried, %d recovered).",
		100*float64(d.Fast)/float64(total), d.Fast, d.Slow, d.Retried, d.Recovered)
}
