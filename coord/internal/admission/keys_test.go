package admission

import (
	"testing"
	"time"
)

type tally struct{ started, refused int }

func (w *tally) Start(time.Duration) { w.started++ }
func (w *tally) Refuse()             { w.refused++ }

func TestAFloodOfLargeWritesIsBoundedInBytesAndLeavesLocksAlone(t *testing.T) {
	var c Control
	var writes, others tally
	const size, flood = 1 << 20, 2000
	tickets := make([]Ticket, flood)
	for i := range tickets {
		tickets[i] = Ticket{Work: &writes, Class: KeyWrite, Bytes: size}
		c.Enter(&tickets[i])
	}
	c.EndTurn()
	if want := (tally{bytesUnderWay / size, flood - (bytesUnderWay+bytesWaiting)/size}); writes != want {
		t.Errorf("writes: %+v, want %+v", writes, want)
	}
	for _, class := range []Class{Ordinary, Check, Release, Renewal, KeyRead} {
		c.Enter(&Ticket{Work: &others, Class: class})
	}
	if others.started != 5 || c.crowds.wasteful() || c.gates[Ordinary].newestFirstUntil != 0 {
		t.Errorf("other calls: %+v; locks' queues are kept short: %v", others, c.crowds.wasteful())
	}
	c.Leave(&tickets[0], false)
	c.EndTurn()
	if writes.started != bytesUnderWay/size+1 || tickets[flood-1].Waiting() {
		t.Errorf("after one write has ended: %+v, and the newest waits: %v", writes, tickets[flood-1].Waiting())
	}
	for i := range tickets {
		c.Leave(&tickets[i], false)
	}
	if g := &c.gates[KeyWrite]; g.bytes != 0 || g.bytesWaiting != 0 {
		t.Errorf("%d and %d bytes are still counted", g.bytes, g.bytesWaiting)
	}
}
