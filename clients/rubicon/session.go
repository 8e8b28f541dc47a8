package rubicon

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"runtime"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/gorilla/websocket"

	"rubicon/coord/api"
	"rubicon/coord/api/quick"
)

// session is the socket that carries all of a client's calls. One goroutine reads it. Another writes it, unless a
// caller is alone and does so itself.
type session struct {
	*socket
	roundTrip time.Duration // of the ping that opened it
	wake      chan struct{} // tells the writer that there is output; closed to end it

	// Guarded by the client's mutex.
	output       *bytes.Buffer // requests, a line each
	writing      bool          // the writer has the socket
	crowded      bool          // the last message answered several callers, who will soon send more
	owed         int           // calls that should be answered promptly
	waiting      int           // calls that stand in a queue
	quietSince   time.Time     // its last sign of health, or when it began to owe
	stalledSince time.Time     // its last answer that took a majority, or when it began to owe
	ping         *call         // the latest
	adopted      time.Time
	compared     time.Time // with nearer nodes
}

// openSession connects to a node, and succeeds only if that is ready to serve.
func (t *transport) openSession(ctx context.Context, e *endpoint) (*session, error) {
	socket, err := t.dial(ctx, e, "/v1/session", url.Values{"lines": {"true"}})
	if err != nil {
		return nil, err
	}
	began := time.Now()
	if _, err := socket.ask(ctx, api.SessionRequest{Ping: true}); err != nil {
		socket.hangUp()
		return nil, err
	}
	socket.tcp.StopWaiting(2 * api.MaxMessage)
	// The library's own pong has a deadline, which would also cut the backlog short. The reader finds out about an error.
	socket.SetPingHandler(func(data string) error {
		if data == api.StillReading {
			socket.moving.Store(true)
		}
		_ = socket.WriteControl(websocket.PongMessage, []byte(data), time.Time{})
		return nil
	})
	return &session{socket: socket, roundTrip: time.Since(began), wake: make(chan struct{}, 1), output: new(bytes.Buffer)}, nil
}

// ask makes one call on a session that nobody reads yet.
func (s *socket) ask(ctx context.Context, request api.SessionRequest) (answer api.SessionMessage, err error) {
	unhook := context.AfterFunc(ctx, s.hangUp)
	defer func() {
		if !unhook() {
			err = ctx.Err()
		}
	}()
	request.ID = 1<<53 - 1 // never that of a call
	line, err := json.Marshal(request)
	if err != nil {
		return answer, err
	}
	if err := s.WriteMessage(websocket.TextMessage, line); err != nil {
		return answer, rootCause(err)
	}
	for {
		messages, err := receiveMessages(s, nil)
		if err != nil {
			return answer, err
		}
		for _, message := range messages {
			if message.Error != nil {
				return answer, message.Error
			}
			if message.ID == request.ID {
				return message, nil
			}
		}
	}
}

// receiveMessages appends the lines of the next websocket message to messages.
func receiveMessages(socket *socket, messages []api.SessionMessage) ([]api.SessionMessage, error) {
	data, err := socket.receive()
	if err != nil {
		return nil, fmt.Errorf("connection lost: %w", rootCause(err))
	}
	for line := range bytes.Lines(data) {
		if len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		messages = append(messages, api.SessionMessage{})
		message := &messages[len(messages)-1]
		if quick.ReadMessage(line, message) {
			continue
		}
		if err := json.Unmarshal(line, message); err != nil {
			return nil, fmt.Errorf("unreadable answer: %w", err)
		}
	}
	return messages, nil
}

func encodeRequest(out *bytes.Buffer, request *api.SessionRequest) error {
	if quick.WriteRequest(out, request) {
		return nil
	}
	return json.MarshalWrite(out, request)
}

// enqueue adds a request to the output. It refuses one that would make the node close the session on everyone.
func (s *session) enqueue(request *api.SessionRequest) error {
	before := s.output.Len()
	if err := encodeRequest(s.output, request); err != nil {
		s.output.Truncate(before)
		return api.Errorf(api.CodeInvalid, "names, owners and values must be valid UTF-8: %v", err)
	}
	if size := s.output.Len() - before; size > api.MaxBody {
		s.output.Truncate(before)
		return api.Errorf(api.CodeTooLarge, "the request is %d bytes, and the limit is %d", size, api.MaxBody)
	}
	s.output.WriteByte('\n')
	switch {
	case before > 0: // the writer has been told
	case s.owed == 0 && !s.crowded && !s.writing && s.tcp.Backlog() == 0:
		// No other call is likely to share the write, and waking the writer would cost more than it.
		if s.WriteMessage(websocket.TextMessage, bytes.TrimSpace(s.output.Bytes())) != nil {
			s.hangUp() // the reader finds out
		}
		s.output.Reset()
	default:
		select {
		case s.wake <- struct{}{}:
		default:
		}
	}
	return nil
}

// write sends whatever has gathered, until the session ends.
func (c *Client) write(s *session) {
	spare := new(bytes.Buffer)
	for range s.wake {
		c.mu.Lock()
		if s.crowded {
			c.mu.Unlock()
			runtime.Gosched() // lets the other callers add their requests to this write
			c.mu.Lock()
		}
		s.output, spare, s.writing = spare, s.output, true
		c.mu.Unlock()
		err := s.flush(spare.Bytes())
		c.mu.Lock()
		if s.writing = false; err != nil {
			c.dropSession(s, fmt.Errorf("connection lost: %w", rootCause(err)))
		}
		c.mu.Unlock()
		if spare.Reset(); spare.Cap() > api.MaxMessage {
			spare = new(bytes.Buffer)
		}
	}
}

func (s *session) flush(lines []byte) error {
	for len(lines) > 0 {
		end := bytes.LastIndexByte(lines[:min(len(lines), api.MaxMessage)], '\n')
		if err := cmp.Or(s.WriteMessage(websocket.TextMessage, lines[:end]), s.tcp.Flush()); err != nil {
			return err
		}
		lines = lines[end+1:]
	}
	return nil
}

// read hands answers to their calls, until the session ends.
func (c *Client) read(s *session) {
	var messages []api.SessionMessage
	for {
		var err error
		messages, err = receiveMessages(s.socket, messages[:0])
		c.mu.Lock()
		if err != nil {
			c.dropSession(s, err)
		}
		now := time.Now()
		for i := 0; i < len(messages) && c.session == s; i++ {
			c.deliver(&messages[i], now)
		}
		s.crowded = len(messages) > 1
		c.sendMore(now)
		ended := c.session != s
		c.mu.Unlock()
		if ended {
			return
		}
		clear(messages)
	}
}

// deliver acts on one message of the present session. From here on, the methods in this file need the mutex.
func (c *Client) deliver(message *api.SessionMessage, now time.Time) {
	if message.Type == api.SessionLost && message.Lost != nil {
		c.noteLoss(*message.Lost)
		return
	}
	call := c.calls[message.ID]
	if call == nil {
		return
	}
	if message.Error == nil || !isOutage(message.Error) || refusesKeys(message.Error) {
		c.noteLife(call, now)
	}
	switch {
	case message.Type == api.SessionQueued && message.Queued != nil && call.urgent:
		c.noteProgress(call, now)
		c.noteQueued(call, message.Queued)
	case message.Type == api.SessionError && message.Error != nil:
		if refusesKeys(message.Error) {
			c.askAgainLater(call, message.Error, now)
			return
		}
		if isOutage(message.Error) {
			c.bounce(call, message.Error, now)
			return
		}
		if call.cleanup && !isRefusal(message.Error) || call.lane != laneVital && isShedding(message.Error) {
			c.backOff(call, message.Error, now)
			return
		}
		call.uncertain = call.uncertain || message.Error.Code == api.CodeInternal && call.retry != nil
		c.conclude(call, message.Error, now)
	case message.Type == api.SessionResult:
		if !answers(message, &call.request) {
			c.dropSession(c.session, errors.New("an answer lacks its result"))
			return
		}
		if !call.finished {
			call.answer = *message
		}
		c.conclude(call, nil, now)
	}
}

// answers reports whether a result has the part that the request's caller will look at.
func answers(result *api.SessionMessage, request *api.SessionRequest) bool {
	switch {
	case request.Acquire != nil:
		return result.Grant != nil
	case request.Release != nil:
		return result.Released != nil
	case request.Check != nil, request.Renew != nil, request.Update != nil:
		return result.Hold != nil
	case request.Show != nil:
		return result.Lock != nil
	case request.List != nil:
		return result.Locks != nil
	case request.ListLeases != nil:
		return result.Leases != nil
	case request.PutKey != nil:
		return result.Put != nil
	case request.DeleteKeys != nil:
		return result.Deleted != nil
	case request.AddKey != nil, request.GetKeys != nil && request.GetKeys.Key != "":
		return result.Entry != nil
	case request.GetKeys != nil:
		return result.Keys != nil
	case request.Txn != nil:
		return result.Txn != nil
	}
	return request.Ping || result.Lease != nil
}

func (c *Client) noteQueued(call *call, notice *Queued) {
	call.urgent = false
	c.flow.inFlight[call.lane]--
	c.session.owed--
	c.session.waiting++
	if call.finished {
		c.forget(call)
	} else if call.queued == nil {
		call.queued = notice
		call.signals <- signalQueued
	}
}

func (c *Client) conclude(call *call, err error, now time.Time) {
	if tookMajority(&call.request, err) {
		c.noteProgress(call, now)
	}
	c.forget(call)
	if !call.finished {
		c.finish(call, err)
	}
}

// tookMajority reports whether an answer is one that a node cut off from its peers could not have given.
func tookMajority(request *api.SessionRequest, err error) bool {
	if err == nil {
		return !request.Ping && request.ListLeases == nil
	}
	switch codeOf(err) {
	case api.CodeBusy, api.CodeNotHeld, api.CodeLeaseGone, api.CodeConditionFailed, api.CodeNotFound:
		return true
	}
	return false
}

// refusesKeys tells a cluster that still has an old node from an outage, which has the same code.
func refusesKeys(err *Error) bool {
	return err.Code == api.CodeUnavailable && strings.Contains(err.Message, "keys cannot be used yet")
}

// askAgainLater stays with a node that refuses keys, since it serves locks well. One that has just started may only
// have yet to hear from its peers.
func (c *Client) askAgainLater(call *call, refusal *Error, now time.Time) {
	if call.finished || now.Sub(call.began.steady) > outageLimit {
		if call.uncertain {
			refusal = api.Errorf(api.CodeUnknown, "an earlier attempt may have taken effect, and now %s", refusal.Message)
		}
		c.conclude(call, refusal, now)
		return
	}
	c.recall(call)
	time.AfterFunc(quietWhileNeeded, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if !call.finished && call.sent.IsZero() && call.place == nil {
			c.dispatch(call, time.Now())
		}
	})
}

// bounce leaves a node that has said that it cannot serve a call.
func (c *Client) bounce(call *call, err *Error, now time.Time) {
	if !call.finished && call.retry != nil && (err.Code == api.CodeUnknown || call.queued != nil) {
		call.uncertain = true
	}
	c.recall(call)
	c.dropSession(c.session, err)
	if !call.finished && c.outOfTime(call, now) {
		c.giveUp(call)
	}
}
