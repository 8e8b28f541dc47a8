package httpapi

import (
	"bufio"
	"bytes"
	"cmp"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/gorilla/websocket"

	"rubicon/coord/api"
	"rubicon/coord/internal/port"
	"rubicon/coord/tcp"
)

// socket is a websocket with one reader, and one writer at a time.
type socket struct {
	*websocket.Conn
	wire *wire
	tcp  *port.Conn
}

// upgrade answers the request itself, and returns nil, if it cannot be upgraded.
func (x *exchange) upgrade() *socket {
	conn := port.ConnOf(x.r.Context())
	w := &wire{limits: &x.server.limits, tcp: conn.Conn}
	upgrader := websocket.Upgrader{
		ReadBufferSize: 4 << 10,                                  // not 0, or reads would bypass the wire
		CheckOrigin:    func(*http.Request) bool { return true }, // CheckBrowser has
		Error: func(_ http.ResponseWriter, _ *http.Request, _ int, reason error) {
			x.refuse(api.Errorf(api.CodeInvalid, "connect to this route with a websocket client: %v", reason))
		},
	}
	upgraded, err := upgrader.Upgrade(hijacker{x.w, w}, x.r, nil)
	if err != nil {
		return nil
	}
	x.server.gateway.Count(x.kind, nil)
	return &socket{Conn: upgraded, wire: w, tcp: conn}
}

func (s *socket) ping(payload string) error {
	return s.WriteControl(websocket.PingMessage, []byte(payload), time.Time{})
}

// gatherLines puts lines together into one message, or each into its own. They leave when the wire is flushed.
func (s *socket) gatherLines(text []byte, together bool) (err error) {
	s.wire.gather()
	for len(text) > 0 && err == nil {
		end := len(text) - 1
		if !together {
			end = bytes.IndexByte(text, '\n')
		}
		err = s.WriteMessage(websocket.TextMessage, text[:end])
		text = text[end+1:]
	}
	return err
}

func (s *socket) sendLine(line []byte) error {
	err := s.gatherLines(line, true)
	_, flushErr := s.wire.flush()
	return cmp.Or(err, flushErr)
}

// sendClose sends a close frame, and waits a moment for the reader to see the client's.
func (s *socket) sendClose(why *api.Error, readerDone <-chan struct{}) {
	code := websocket.ClosePolicyViolation
	switch why.Code {
	case api.CodeUnavailable:
		code = websocket.CloseGoingAway
	case api.CodeTooLarge:
		code = websocket.CloseMessageTooBig
	case api.CodeTooMany:
		code = websocket.CloseTryAgainLater
	}
	cutOff := time.AfterFunc(port.CloseGrace, s.drop)
	defer cutOff.Stop()
	if s.WriteControl(websocket.CloseMessage, websocket.FormatCloseMessage(code, string(why.Code)), time.Time{}) == nil {
		<-readerDone
	}
}

// drop closes the connection beneath TLS, which would first wait to send its own closing alert.
func (s *socket) drop() { _ = s.tcp.Close() }

// hijacker slips a wire in between the websocket and its connection.
type hijacker struct {
	http.ResponseWriter
	wire *wire
}

func (h hijacker) Hijack() (_ net.Conn, buffers *bufio.ReadWriter, err error) {
	h.wire.Conn, buffers, err = http.NewResponseController(h.ResponseWriter).Hijack()
	return h.wire, buffers, err
}

// wire gives a websocket what its library lacks: deadlines that move on with every sign of life, many frames in
// one write, and word of when all that has arrived is used up.
type wire struct {
	net.Conn
	tcp        *tcp.Conn // beneath any TLS
	limits     *limits
	beforeRead func() // runs on the reader, which may block next

	writing   sync.Mutex // the reader writes too: pongs, and the answer to a close frame
	gathering bool
	gathered  []byte

	readBy, writeBy deadline
}

func (w *wire) Read(into []byte) (int, error) {
	if w.beforeRead != nil {
		w.beforeRead()
	}
	if err := w.readBy.extend(w.limits.silence, w.SetReadDeadline); err != nil {
		return 0, err
	}
	return w.Conn.Read(into)
}

// SetWriteDeadline ignores the library, whose deadline for a pong would also cut short a write that is under way.
func (w *wire) SetWriteDeadline(time.Time) error { return nil }

func (w *wire) Write(data []byte) (int, error) {
	w.writing.Lock()
	defer w.writing.Unlock()
	if w.gathering {
		w.gathered = append(w.gathered, data...)
		return len(data), nil
	}
	return w.send(data)
}

// gather holds writes back until flush.
func (w *wire) gather() {
	w.writing.Lock()
	defer w.writing.Unlock()
	w.gathering = true
}

// flush waits until all that has gathered is sent. Even after an error, it returns how many of the connection's bytes
// come before that.
func (w *wire) flush() (from int64, err error) {
	w.writing.Lock()
	defer w.writing.Unlock()
	data := w.takeGathered()
	err = w.tcp.Flush()
	from = w.tcp.Sent()
	for piece := range slices.Chunk(data, writePiece) {
		if err == nil {
			_, err = w.send(piece)
			err = cmp.Or(err, w.tcp.Flush())
		}
	}
	return from, err
}

// handOver is flush without the waiting, for a little data on a connection that has stopped waiting. Its count is too
// low if there is a backlog.
func (w *wire) handOver() (from int64, err error) {
	w.writing.Lock()
	defer w.writing.Unlock()
	from = w.tcp.Sent()
	_, err = w.send(w.takeGathered())
	return from, err
}

func (w *wire) takeGathered() []byte {
	data := w.gathered
	w.gathering, w.gathered = false, reuse(data, keptBytes)
	return data
}

func (w *wire) send(data []byte) (int, error) {
	if err := w.writeBy.extend(w.limits.write, w.Conn.SetWriteDeadline); err != nil {
		return 0, err
	}
	return w.Conn.Write(data)
}

// deadline spares a busy connection the cost of moving a timer for every message.
type deadline struct{ at time.Time }

// extend makes the deadline at least patience from now, and at most a little more.
func (d *deadline) extend(patience time.Duration, set func(time.Time) error) error {
	if time.Until(d.at) >= patience {
		return nil
	}
	d.at = time.Now().Add(patience + patience/32)
	return set(d.at)
}

// keptBytes is the largest buffer that a connection keeps for its next message.
const keptBytes = 64 << 10

// reuse empties a buffer, or lets go of it if one burst has made it large.
func reuse[T any](buffer []T, largest int) []T {
	if cap(buffer) > largest {
		return nil
	}
	return buffer[:0]
}
