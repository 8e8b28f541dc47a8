package coord_test

import (
	"strings"
	"testing"

	"rubicon/coord"
)

func TestALocalClusterHasNoNodeThatWouldFoundAlone(t *testing.T) {
	t.Parallel()
	nodes, err := coord.StartLocal(bounded(t), t.TempDir(), 3, nil)
	must(t, err)
	for _, node := range nodes {
		t.Cleanup(func() { must(t, node.Close()) })
	}
	client := clientAt(t, nodes[0].Addr())
	take(t, client, "a")
	cluster, err := client.Status(bounded(t))
	must(t, err)
	if warnings := strings.Join(cluster.Warnings, "\n"); strings.Contains(warnings, "second cluster") {
		t.Error(warnings)
	}
}
