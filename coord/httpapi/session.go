package httpapi

import (
	"bytes"
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
)

const (
	// largestBatch is the most calls of one session that the loop takes in one go.
	largestBatch = 256
	// largestBacklog is more than the loop or the writer leaves unsent. Only a client that pings without reading reaches it.
	largestBacklog = 4 * writePiece
	// roomPatience is how long a session waits for room for a large message. Its renewals wait meanwhile.
	roomPatience = 100 * time.Millisecond
	// progressInterval is well within a client's patience.
	progressInterval = 100 * time.Millisecond
)

// session carries many calls over one websocket. Its reader decodes and checks them and gives the loop all that
// arrived together; the loop puts answers in the outbox; its writer sends all that has gathered there, unless the
// loop has done so.
type session struct {
	server *Server
	calls  *gateway.Session
	ws     *socket
	lines  bool // many answers may share a message
	outbox *outbox

	lastCall atomic.Int64 // since opened; pings do not count
	opened   time.Time

	sending sync.Mutex     // held from taking letters until they are written
	text    bytes.Buffer   // guarded by sending
	written []writtenGrant // guarded by sending: those that may still be in the connection's backlog

	progressAt  time.Time // the reader's
	progressDue atomic.Bool

	batch  []*gateway.Call // the reader's
	listed bool            // the loop's: it is in server.answered
}

// writtenGrant is a grant whose first byte is the connection's from'th, or a later one.
type writtenGrant struct {
	grant *gateway.Call
	from  int64
}

func serveSession(x *exchange) error {
	s := &session{server: x.server, opened: time.Now(), outbox: newOutbox(x.server.limits.calls)}
	err := x.decodeQuery(flagParameter("lines", &s.lines))
	if err == nil {
		s.calls, err = x.client.OpenSession(s, x.server.limits.calls)
	}
	if err != nil {
		return err
	}
	defer s.calls.Close(s.unsentGrants)
	s.ws = x.upgrade()
	if s.ws == nil {
		return nil
	}
	ctx, stop := x.client.Lifetime(x.r.Context())
	defer stop()
	defer context.AfterFunc(ctx, func() { s.outbox.end(api.AsError(context.Cause(ctx))) })()
	s.run()
	return nil
}

func (s *session) run() {
	s.ws.wire.beforeRead = s.submit
	s.ws.tcp.StopWaiting(largestBacklog)
	readerDone := make(chan struct{})
	go func() {
		defer close(readerDone)
		s.read()
		s.outbox.abandon()
		s.ws.drop()
	}()
	if why := s.write(); why != nil {
		s.ws.sendClose(why, readerDone)
	}
	s.outbox.abandon()
	s.ws.drop()
	<-readerDone
	_ = s.ws.tcp.Flush() // it fails at once, and then the count of sent bytes is final
}

// read returns when the connection has failed or the client has closed it.
func (s *session) read() {
	var message bytes.Buffer
	var limited io.LimitedReader
	for {
		_, frames, err := s.ws.NextReader()
		if err != nil {
			break
		}
		limited, s.progressAt = io.LimitedReader{R: frames, N: api.MaxMessage + 1}, time.Now()
		if api.ReadPieces(&message, &limited, s.noteProgress) != nil {
			break
		}
		if message.Len() > api.MaxMessage {
			s.takeLarge(&message, frames)
		} else {
			s.takeMessage(message.Bytes())
		}
		if message.Reset(); message.Cap() > keptBytes {
			message = bytes.Buffer{}
		}
	}
	s.submit() // a release may come just before the close frame
}

// noteProgress has the writer tell the client, now and then, that its long message is arriving. One that arrives
// quickly gets no word, which could hide a loop that hangs.
func (s *session) noteProgress() {
	if now := time.Now(); now.Sub(s.progressAt) >= progressInterval {
		s.progressAt = now
		s.progressDue.Store(true)
		s.outbox.wake()
	}
}

// takeLarge reads the rest of a message that is past the usual limit, as only one with a write of keys may be.
func (s *session) takeLarge(message *bytes.Buffer, rest io.Reader) {
	limit := api.MaxMessage
	writes := []*gateway.Kind{gateway.PutKey, gateway.DeleteKeys, gateway.AddKey, gateway.Txn}
	at := slices.IndexFunc(writes, func(k *gateway.Kind) bool { return bytes.Contains(message.Bytes(), []byte(`"`+k.Name+`"`)) })
	if at >= 0 && (isIndented(message.Bytes()) || !bytes.Contains(message.Bytes()[:limit], []byte("\n"))) {
		limit = api.MaxKeyBody
		release, failure := reserve(s.server.gateway.Requests, limit)
		if failure != nil {
			s.refuse(writes[at], findID(message.Bytes()), failure)
			return
		}
		defer release()
		if api.ReadPieces(message, io.LimitReader(rest, int64(limit+1-message.Len())), s.noteProgress) != nil {
			return // the next read fails too
		}
	}
	if message.Len() > limit {
		s.outbox.end(api.Errorf(api.CodeTooLarge, "a message is over the limit of %d bytes: send fewer calls in one", limit))
	} else {
		s.takeMessage(message.Bytes())
	}
}

func reserve(budget gateway.Budget, bytes int) (release func(), failure *api.Error) {
	ctx, cancel := context.WithTimeout(context.Background(), roomPatience)
	defer cancel()
	return budget.Reserve(ctx, bytes)
}

func (s *session) refuse(kind *gateway.Kind, id uint64, failure *api.Error) {
	s.server.gateway.Count(kind, failure)
	s.outbox.put(gateway.ErrorMessage(id, failure))
	s.outbox.awaitRoom()
}

func (s *session) takeMessage(message []byte) {
	if text, err := api.DecodeText(message); err == nil { // otherwise the line at fault gets the error
		message = text
	}
	now := time.Now()
	if isIndented(message) {
		s.takeRequest(message, now)
		return
	}
	for line := range bytes.Lines(message) {
		if len(bytes.TrimSpace(line)) > 0 {
			s.takeRequest(line, now)
		}
	}
}

// isIndented recognises one request that is spread over many lines.
func isIndented(message []byte) bool {
	first, _, _ := bytes.Cut(message, []byte("\n"))
	return string(bytes.TrimSpace(first)) == "{"
}

func (s *session) takeRequest(text []byte, now time.Time) {
	if s.outbox.isClosed() {
		return
	}
	c := &gateway.Call{Kind: gateway.Other}
	err := decodeSessionRequest(text, &c.SessionRequest)
	if err == nil {
		err = s.calls.Prepare(c, now)
	} else {
		c.ID = findID(text)
	}
	if err != nil {
		s.refuse(c.Kind, c.ID, api.AsError(err))
		return
	}
	if !c.Ping {
		s.lastCall.Store(int64(now.Sub(s.opened)))
	}
	s.batch = append(s.batch, c)
	if len(s.batch) >= largestBatch {
		s.submit()
	}
}

// submit gives the loop the calls that have been read. It then holds the reader back while the client is behind
// with reading answers.
func (s *session) submit() {
	if len(s.batch) == 0 {
		return
	}
	batch := s.batch
	s.batch = make([]*gateway.Call, 0, len(batch))
	if why := s.calls.Submit(batch); why != nil {
		s.outbox.end(why)
	}
	s.outbox.awaitRoom()
}

// write returns why the session is to be closed, or nil if the client has gone or does not read.
func (s *session) write() *api.Error {
	// A select on a ticker would take it in and out of the runtime's timers for every answer.
	var pingDue atomic.Bool
	pings := time.AfterFunc(s.server.limits.ping, func() {
		pingDue.Store(true)
		s.outbox.wake()
	})
	defer pings.Stop()
	for {
		<-s.outbox.changed
		s.sending.Lock()
		letters, why, abandoned := s.outbox.take()
		gone := abandoned || !s.sendAll(letters, s.ws.wire.flush)
		s.sending.Unlock()
		switch {
		case gone:
			return nil
		case why != nil:
			return why
		case s.progressDue.Swap(false) && s.ws.ping(api.StillReading) != nil:
			return nil
		case pingDue.Swap(false):
			pings.Reset(s.server.limits.ping)
			s.yieldIfIdle()
			if s.ws.ping("") != nil {
				return nil
			}
		}
	}
}

// yieldIfIdle makes room on a full node for clients that have something to renew.
func (s *session) yieldIfIdle() {
	idle := time.Since(s.opened) - time.Duration(s.lastCall.Load())
	if idle > s.server.limits.silence && s.calls.IsIdle() && s.server.gateway.Ports.Crowded() {
		s.outbox.end(api.Errorf(api.CodeTooMany, "this node is full and the session is idle: connect again when there is work"))
	}
}

// sendAll writes letters, a piece at a time, with any new answers to renewals before each. A failure ends the session.
func (s *session) sendAll(letters []letter, flush func() (from int64, err error)) (ok bool) {
	for rest := letters; ; {
		s.forgetSent()
		for _, m := range s.outbox.takeRenewals() {
			encodeMessage(&s.text, m)
		}
		earlier := len(s.written)
		var release func()
		for ; len(rest) > 0 && s.text.Len() < writePiece && release == nil; rest = rest[1:] {
			if grant := rest[0].grant; grant != nil {
				s.written = append(s.written, writtenGrant{grant, int64(s.text.Len())}) // frames and TLS only add bytes
			}
			release = s.encode(rest[0])
		}
		if s.text.Len() == 0 {
			s.outbox.recycle(letters)
			return true
		}
		err := s.ws.gatherLines(s.text.Bytes(), s.lines)
		from, flushErr := flush()
		if release != nil {
			release()
		}
		for i := earlier; i < len(s.written); i++ {
			s.written[i].from += from
		}
		if err != nil || flushErr != nil {
			s.outbox.putBack(rest)
			s.outbox.abandon()
			return false
		}
		if s.text.Reset(); s.text.Cap() > keptBytes {
			s.text = bytes.Buffer{}
		}
	}
}

// encode adds a letter to the text. For a large one it returns what to call once that is sent.
func (s *session) encode(l letter) (release func()) {
	if l.large != nil {
		var failure *api.Error
		if release, failure = reserve(s.server.gateway.Answers, l.large.Bytes); failure != nil {
			_ = l.large.Withhold(failure)
		}
	}
	s.server.build(release != nil, func() { encodeMessage(&s.text, l.message) })
	return release
}

// forgetSent drops the grants that the client may have heard of. To give one of them back would make two holders.
func (s *session) forgetSent() {
	if len(s.written) > 0 {
		sent := s.ws.tcp.Sent()
		s.written = slices.DeleteFunc(s.written, func(w writtenGrant) bool { return w.from < sent })
	}
}
