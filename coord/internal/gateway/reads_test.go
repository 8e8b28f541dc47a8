package gateway

import (
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
)

func TestLargeReadsTakeTurnsWithinOneAllowanceForTheNode(t *testing.T) {
	server := newGateway()
	var turn func()
	server.reads.later = func(_ time.Duration, next func()) { turn = next }
	var answered strings.Builder // a client's letter for each result, and ! for each refusal
	newClient := func(letter string) *Client {
		return sessionOf(server, receiver{behind: letter == "d", deliver: func(c *Call) {
			if c.Answer.Error != nil {
				answered.WriteString("!")
			} else {
				answered.WriteString(letter)
			}
		}}).client
	}
	list := func(from *Client, count int, age time.Duration) {
		for range count { // with no prefix to read, a listing needs no service
			c := &Call{client: from, Kind: List, work: List.start, received: time.Now().Add(-age)}
			c.List = new(api.ListRequest)
			c.enter(nil)
		}
	}
	const ahead = -time.Hour // so that these never run out of time
	behind := newClient("d")
	list(newClient("a"), 20, ahead)
	list(newClient("b"), 2, ahead)
	list(newClient("c"), 1, api.ReadTurnTimeout+time.Second)
	list(behind, 1, ahead)
	for turn != nil {
		answered.WriteString(" ")
		due := turn
		turn = nil
		due()
	}
	if want := "aaaaaaaa ab!!abaaaa aaaaaa "; answered.String() != want || server.reads.spent != 0 {
		t.Errorf("the turns are %q, want %q; %d entries are still counted", answered.String(), want, server.reads.spent)
	}
}
