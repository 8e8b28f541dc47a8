package netfault

import (
	"strings"
	"testing"
	"time"
)

func TestThrottleIsSharedByALinksConnectionsAndCanBeLifted(t *testing.T) {
	t.Parallel()
	var network Network
	t.Cleanup(network.Close)
	a, b := newHost(t), newHost(t)
	toA, toB := must(network.Add(a.tcp.Addr().String())), must(network.Add(b.tcp.Addr().String()))
	dialledByA, acceptedByB := a.connect(t, toB, b)
	dialledByB, acceptedByA := b.connect(t, toA, a)
	text := strings.Repeat("0123456789", 2000)

	network.Throttle(a.ip, b.ip, 100_000)
	network.Heal()
	began := time.Now()
	send(dialledByA, text)
	send(acceptedByA, text)
	expect(t, acceptedByB, text)
	expect(t, dialledByB, text)
	if took := time.Since(began); took < 380*time.Millisecond {
		t.Errorf("40 kB at 100 kB/s took %v", took)
	}

	// At this rate the text would outlast the test's patience.
	network.Throttle(a.ip, b.ip, 50)
	send(dialledByA, text)
	send(acceptedByB, text)
	expect(t, dialledByA, text)
	network.Throttle(a.ip, b.ip, 0)
	expect(t, acceptedByB, text)
}
