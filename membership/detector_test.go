package membership

import (
	"testing"
	"time"
)

// watchedLink plays a link's health to a Detector, on a clock of its own.
type watchedLink struct {
	Detector
	now     time.Time
	current Pulse
}

func newWatchedLink(roundTrip time.Duration) *watchedLink {
	w := &watchedLink{now: time.Unix(1, 0)}
	w.current = Pulse{Heard: w.now, RoundTrip: roundTrip}
	w.Linked(w.now)
	return w
}

type traffic func(w *watchedLink)

func bothWays(w *watchedLink)    { inboundOnly(w); w.current.Heard = w.now }
func inboundOnly(w *watchedLink) { w.current.Listening = true; w.current.Reads++ }
func silence(w *watchedLink)     { w.current.Listening = true }
func notReading(w *watchedLink)  { w.current.Listening = false }

const never = time.Minute

func (w *watchedLink) step(elapsed time.Duration, carry traffic) {
	w.now = w.now.Add(elapsed)
	carry(w)
	w.Observe(w.now, w.current)
}

func (w *watchedLink) timeUntil(happened func() bool, carry traffic) (elapsed time.Duration) {
	for ; !happened() && elapsed < never; elapsed += BeatInterval {
		w.step(BeatInterval, carry)
	}
	return elapsed
}

func TestDetectorTiming(t *testing.T) {
	const ms = time.Millisecond
	for name, test := range map[string]struct {
		roundTrip            time.Duration
		carry                traffic
		suspected, abandoned time.Duration
	}{
		"healthy":              {ms, bothWays, never, never},
		"silent":               {ms, silence, 300 * ms, 1050 * ms},
		"silent and far":       {300 * ms, silence, 1200 * ms, 1950 * ms},
		"not yet measured":     {0, silence, 1300 * ms, 2050 * ms},
		"the peer cannot hear": {ms, inboundOnly, 300 * ms, never},
		"this node is stuck":   {ms, notReading, never, never},
	} {
		w := newWatchedLink(test.roundTrip)
		if got := w.timeUntil(w.Suspected, test.carry); got != test.suspected {
			t.Errorf("%s: suspected after %v, want %v", name, got, test.suspected)
		}
		w = newWatchedLink(test.roundTrip)
		if got := w.timeUntil(w.Abandoned, test.carry); got != test.abandoned {
			t.Errorf("%s: abandoned after %v, want %v", name, got, test.abandoned)
		}
		if w.step(BeatInterval, bothWays); w.Suspected() || w.Abandoned() {
			t.Errorf("%s: still suspected after two-way traffic", name)
		}
	}
}

func TestDetectorSuspectsWithoutALink(t *testing.T) {
	w := newWatchedLink(time.Millisecond)
	if w.Broken(); !w.Suspected() || !new(Detector).Suspected() {
		t.Error("a peer without a link is trusted")
	}
}

func TestDetectorForgivesItsOwnPause(t *testing.T) {
	w := newWatchedLink(time.Millisecond)
	if w.step(time.Hour, silence); w.Suspected() || w.Abandoned() {
		t.Error("the peer is blamed for an hour in which this node did not run")
	}
}

func TestGossipCountsUnlessTheLinkKnowsBetter(t *testing.T) {
	w := newWatchedLink(time.Millisecond)
	w.Gossiped(false)
	if got := w.timeUntil(w.Suspected, bothWays); got != never {
		t.Errorf("a peer that answers was suspected after %v", got)
	}
	if got := w.timeUntil(w.Suspected, notReading); got != 4*BeatInterval {
		t.Errorf("a peer that the cluster finds dead was suspected after %v", got)
	}
	if w.Gossiped(true); w.Suspected() {
		t.Error("still suspected after gossip found it alive")
	}
}
