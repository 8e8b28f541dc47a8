package main

import (
	"slices"
	"testing"
	"time"

	"rubicon/coord/api"
)

func TestEachKindOfTroubleHasALine(t *testing.T) {
	cluster := api.Cluster{Cluster: "x", Members: []api.Member{
		{Name: "a", Voter: true, Healthy: true, Sync: api.Duration(time.Millisecond)},
		{Name: "b", Voter: true, Healthy: true},
		{Name: "c", Voter: true, Healthy: true},
		{Name: "joining"},
	}}
	if lines := describeTrouble(cluster); len(lines) > 0 {
		t.Errorf("a sound cluster has %q", lines)
	}
	cluster.Members[1].Sync, cluster.Members[2].Healthy = api.Duration(400*time.Millisecond), false
	cluster.Paused, cluster.Warnings = api.Duration(8*time.Second), []string{"a\x1b[2J"}
	want := []string{
		"The cluster is degraded: no answer from c. It stops if one more node is lost.",
		"Grants are paused for another 8s, because the cluster was restored from a backup.",
		"Slow disk: a sync takes 400ms on b.",
		`Warning: a\x1b[2J`,
	}
	if lines := describeTrouble(cluster); !slices.Equal(lines, want) {
		t.Errorf("got %q", lines)
	}
}
