package httpapi_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/gorilla/websocket"
	"golang.org/x/sync/errgroup"
)

// BenchmarkSession measures lock cycles, each an acquire and a release, on three nodes in this process, with 256
// locks in use. Time and allocations are those of the nodes and the clients together.
func BenchmarkSession(b *testing.B) {
	const locks = 256
	for _, connections := range []int{4, locks} {
		b.Run(fmt.Sprint(connections, " connections"), func(b *testing.B) {
			sockets := make([]*websocket.Conn, connections)
			for i := range sockets {
				sockets[i] = userOf(b, cluster[i%len(cluster)]).socket("/v1/session?lines=true")
			}
			var left atomic.Int64
			left.Store(int64(b.N))
			b.ReportAllocs()
			b.ResetTimer()
			var clients errgroup.Group
			for _, ws := range sockets {
				clients.Go(func() error { return cycle(ws, locks/connections, &left) })
			}
			check(b, clients.Wait())
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "cycles/s")
		})
	}
}

// cycle keeps some locks busy while cycles are left. It cuts what it needs out of the answers, to cost little itself.
func cycle(ws *websocket.Conn, locks int, left *atomic.Int64) error {
	prefix, open := rand.Text(), 0
	var out []byte
	var in bytes.Buffer
	send := func(id []byte, call string, rest ...[]byte) {
		out = append(append(append(out, `{"id":`...), id...), call...)
		out = append(append(append(append(out, `:{"name":"`...), prefix...), id...), '"')
		for _, part := range rest {
			out = append(out, part...)
		}
		out = append(out, "}}\n"...)
		open++
	}
	begin := func(id []byte) {
		if left.Add(-1) >= 0 {
			send(id, `,"acquire"`)
		}
	}
	for i := range locks {
		begin([]byte(strconv.Itoa(i + 1)))
	}
	for open > 0 {
		if err := exchange(ws, out, &in); err != nil {
			return err
		}
		out = out[:0]
		for line := range bytes.Lines(in.Bytes()) {
			open--
			switch id, token := numberAfter(line, `"id":`), numberAfter(line, `"token":`); {
			case bytes.Contains(line, []byte(`"released":true`)):
				begin(id)
			case bytes.Contains(line, []byte(`"grant"`)):
				send(id, `,"release"`, []byte(`,"token":`), token)
			default:
				return fmt.Errorf("unexpected answer %s", line)
			}
		}
	}
	return nil
}

func exchange(ws *websocket.Conn, out []byte, in *bytes.Buffer) (err error) {
	if len(out) > 0 {
		if err := ws.WriteMessage(websocket.TextMessage, out); err != nil {
			return err
		}
	}
	var message io.Reader
	if _, message, err = ws.NextReader(); err == nil {
		in.Reset()
		_, err = in.ReadFrom(message)
	}
	return err
}

func numberAfter(line []byte, field string) []byte {
	_, rest, _ := bytes.Cut(line, []byte(field))
	number, _, _ := bytes.Cut(rest, []byte(","))
	return number
}
