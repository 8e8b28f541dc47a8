package procs

import "testing"

// StartTest is Start for a test: it closes the cluster when the test ends, and prints the nodes' logs if it has failed.
func StartTest(t testing.TB, options Options) *Cluster {
	t.Helper()
	c, err := Start(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if t.Failed() {
			for _, node := range c.Nodes {
				t.Logf("log of node %s:\n%s", node.Name, node.Log())
			}
		}
		c.Close()
	})
	return c
}
