package httpapi

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"rubicon/coord/api"
	"rubicon/coord/httpapi/internal/access"
	"rubicon/coord/internal/service"
)

func TestLargeReadsTakeTurnsWithinOneAllowanceForTheNode(t *testing.T) {
	server := &Server{metrics: newMetrics(prometheus.NewRegistry(), newConnections(limits{})), audit: newAudit(slog.Default())}
	var turn func(*service.Service)
	server.reads.later = func(_ time.Duration, next func(*service.Service)) { turn = next }
	var answered strings.Builder // a client's letter for each result, and ! for each refusal
	newClient := func(letter string) *client {
		return &client{server: server, bearer: access.Anyone(), onAnswer: func(c *call) {
			if c.answer.Error != nil {
				answered.WriteString("!")
			} else {
				answered.WriteString(letter)
			}
		}}
	}
	list := func(from *client, count int, age time.Duration) {
		for range count { // with no prefix to read, a listing needs no service
			c := &call{client: from, kind: kindList, received: time.Now().Add(-age)}
			c.List = new(api.ListRequest)
			c.enter(nil)
		}
	}
	const ahead = -time.Hour // so that these never run out of time
	behind := newClient("d")
	behind.isBehind = func() bool { return true }
	list(newClient("a"), 20, ahead)
	list(newClient("b"), 2, ahead)
	list(newClient("c"), 1, api.ReadTurnTimeout+time.Second)
	list(behind, 1, ahead)
	for turn != nil {
		answered.WriteString(" ")
		due := turn
		turn = nil
		due(nil)
	}
	if want := "aaaaaaaa ab!!abaaaa aaaaaa "; answered.String() != want || server.reads.spent != 0 {
		t.Errorf("the turns are %q, want %q; %d entries are still counted", answered.String(), want, server.reads.spent)
	}
}
