package rubicon

import (
	"testing"
	"time"
)

// A node may fall silent just after an answer. The client then tests it, runs out of patience, may notice that one
// inspection late, and needs a few answers from the next node: to connect, and for the call.
func TestTheTimersAllowFailoverWithinASecond(t *testing.T) {
	const answer, answersToMove = 10 * time.Millisecond, 4
	var p pace
	p.expect(answer)
	for range 20 {
		p.observe(answer)
		if worst := quietWhileNeeded + p.patience() + alertInterval + answersToMove*answer; worst > time.Second {
			t.Fatalf("with %+v a failover may take %v", p, worst)
		}
	}
}
