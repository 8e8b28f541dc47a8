package chaos

import (
	"os/exec"
	"path/filepath"
	"testing"

	"rubicon/coord/sim/procs"
)

func TestNodeThatEndsOrRaisesAnAlarmFailsTheRound(t *testing.T) {
	ran := func(script string) *testbed {
		node := &procs.Node{Name: "n1", DataDir: filepath.Join(t.TempDir(), "n1")}
		var err error
		if node.Process, err = procs.Spawn(exec.Command("sh", "-c", script), node.LogFile()); err != nil {
			t.Fatal(err)
		}
		<-node.Done()
		return &testbed{nodes: []*procs.Node{node}, killed: map[*procs.Node]bool{}}
	}
	bed := ran(`echo 'level=WARN msg="lost a peer" error=EOF'`)
	wantProblem(t, bed.checkNodes(), "ended by itself")
	wantProblem(t, bed.kill(bed.nodes...), "ended by itself")
	if err := bed.checkNodes(); err != nil {
		t.Errorf("a node that was killed: %v", err)
	}
	for _, line := range []string{"panic: oops", "fatal error: oops", "WARNING: DATA RACE", "level=ERROR msg=oops", "its state differs"} {
		wantProblem(t, ran("echo '"+line+"'").checkNodes(), line)
	}
}
