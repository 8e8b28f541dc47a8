package coord_test

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gorilla/websocket"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
	"rubicon/coord/sim/procs"
)

// flood is sessions that send a new call for each answer, and never back off.
type flood struct{ served, refused atomic.Int64 }

func (f *flood) run(ctx context.Context, socket *websocket.Conn) {
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	var calls []byte
	for id, due := 1, api.MaxCallsPerSession; ; {
		for calls = calls[:0]; due > 0; id, due = id+1, due-1 {
			calls = fmt.Appendf(calls, `{"id":%d,"acquire":{"name":"%d"}}`+"\n", id, id%200)
		}
		if socket.WriteMessage(websocket.TextMessage, calls) != nil {
			return
		}
		_, answers, err := socket.ReadMessage()
		if err != nil {
			return
		}
		due = bytes.Count(answers, []byte(`"id":`))
		f.served.Add(int64(bytes.Count(answers, []byte(api.CodeBusy))))
		f.refused.Add(int64(bytes.Count(answers, []byte(api.CodeTooMany))))
	}
}

// It keeps the processors busy, and so runs alone.
func TestAFloodIsShedAndAHolderKeepsItsLock(t *testing.T) {
	node := procs.StartTest(t, procs.Options{}).Nodes[0]
	hold, err := clientOf(t, node).Lock(bounded(t), "job", rubicon.WithTTL(6*api.MinTTL))
	must(t, err)

	var f flood
	var sessions sync.WaitGroup
	defer sessions.Wait()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	for range 3 {
		socket, response, err := websocket.DefaultDialer.DialContext(ctx, "ws://"+node.Addr()+"/v1/session?lines=true", nil)
		must(t, err)
		response.Body.Close()
		sessions.Go(func() { f.run(ctx, socket) })
	}
	eventually(t, "calls are refused", func() bool { return f.refused.Load() > 0 })
	served, heldUntil := f.served.Load(), hold.HeldUntil()
	eventually(t, "the hold has been renewed twice, and other calls are served", func() bool {
		must(t, context.Cause(hold.Context()))
		return hold.HeldUntil().Sub(heldUntil) > hold.TTL()/2 && f.served.Load() > served
	})
	must(t, node.WaitStatus(bounded(t), "it says so", func(c api.Cluster) bool {
		return strings.Contains(strings.Join(c.Warnings, "\n"), "sheds load")
	}))
	eventually(t, "the log says so", func() bool { return strings.Contains(node.Log(), "is overloaded") })
	must(t, hold.Unlock(bounded(t)))
}

// It has something to find only under -race.
func TestALockOrdersMemoryBetweenTwoClients(t *testing.T) {
	t.Parallel()
	const turns = 50
	node, count := procs.StartTest(t, procs.Options{Nodes: 1}).Nodes[0], 0
	var callers sync.WaitGroup
	for range 2 {
		client, ctx := clientOf(t, node), bounded(t)
		callers.Go(func() {
			for range turns {
				hold, err := client.Lock(ctx, "counter", long)
				if err == nil {
					count++
					err = hold.Unlock(ctx)
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	if callers.Wait(); count != 2*turns {
		t.Errorf("counted to %d", count)
	}
}
