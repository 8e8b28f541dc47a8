package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// spoilLinks gives the nodes some bad links that leave a majority well connected, and returns the nodes whose clients
// need not move.
func (w *world) spoilLinks(nodes []*node) (served []*node) {
	a, b, edge := nodes[0], nodes[1], nodes[len(nodes)-1]
	switch kind := pick(w, "none", "cut", "one-way", "late", "cut and late", "very late", "deaf"); kind {
	case "cut":
		b.cut(a, time.Hour)
		fallthrough
	case "one-way":
		a.cut(b, time.Hour)
	case "cut and late":
		a.cut(b, time.Hour)
		fallthrough
	case "late":
		w.tell("%s is late", edge.Name)
		edge.throttle(250_000, w.between(50*ms, 300*ms))
	case "very late":
		w.tell("%s is very late", edge.Name)
		edge.throttle(250_000, w.between(400*ms, 2*time.Second))
		return nodes[:len(nodes)-1]
	case "deaf":
		for _, n := range nodes {
			n.cut(edge, time.Hour)
		}
		return nodes[:len(nodes)-1]
	}
	return nodes
}

func TestMixesOfSlowDisksAndBadLinksCostNoLock(t *testing.T) {
	for _, voters := range []int{3, 5} {
		t.Run(fmt.Sprint(voters), func(t *testing.T) {
			script(t, 20, roomy(voters), func(w *world) {
				nodes := slices.Clone(w.nodes)
				w.random.Shuffle(voters, func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
				spare, linked := nodes[voters-1], nodes
				mishap := pick(w, "none", "none", "crash", "restart", "pause")
				if mishap != "none" {
					linked = nodes[:voters-1]
				}
				for _, n := range linked[:len(linked)-1] {
					w.holdAt(n, "held/"+n.Name)
					w.run(w.between(0, time.Second))
				}
				w.tell("%s has the mishap %s", spare.Name, mishap)
				all := w.chance(0.7)
				for _, n := range nodes {
					if all || w.chance(0.6) {
						n.disk.syncTime = pick(w, time.Second, time.Second, w.between(700*ms, time.Second))
					}
				}
				w.run(pick(w, 0, w.between(0, 5*time.Second)))
				served := linked
				if len(linked) > voters/2+1 {
					served = w.spoilLinks(linked)
				}
				handOffs := w.passAround("hot", served...)
				w.run(pick(w, 0, w.between(0, 10*time.Second)))
				switch mishap {
				case "crash":
					spare.crash()
				case "restart":
					spare.crash()
					spare.reviveAfter(w.between(0, 5*time.Second))
				case "pause":
					spare.pause(w.between(time.Second, 15*time.Second))
				}
				if p := linked[0].process; w.chance(0.5) {
					p.later(w.between(0, 30*time.Second), func() { p.post(func() { p.replica.RequestBarrier() }) })
				}
				for end := w.now + time.Minute; w.now < end; {
					before := *handOffs
					w.await("a hand-off", 30*time.Second, func() bool { return *handOffs > before })
				}
			})
		})
	}
}
