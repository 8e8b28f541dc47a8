package httpapi

import (
	"sync"
	"sync/atomic"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
)

const (
	// overflowFactor times the limit on calls is more letters than calls alone can cause.
	overflowFactor = 8
	// keptLetters is the longest queue that a session keeps for reuse.
	keptLetters = 1024
	// shortLetter is more than the bytes of a grant, apart from its name.
	shortLetter = 256
	// entrySize is how many bytes of keys and values count as one more entry: as many as a claim can hold.
	entrySize = api.MaxValue
)

// letter is a message on its way to a session's client.
type letter struct {
	message *api.SessionMessage
	grant   *gateway.Call // the acquire, if the message grants it
	large   *gateway.Call // the call, if its answer is large
}

// outbox is the queue between the loop, which never waits for it, and a session's writer.
type outbox struct {
	limit   int           // the number of letters at which the reader is held back
	changed chan struct{} // wakes the writer
	closed  atomic.Bool   // it has ended or been abandoned

	mu        sync.Mutex
	room      sync.Cond
	letters   []letter
	renewals  []*api.SessionMessage // their answers, which overtake the letters
	spare     []letter
	entries   int
	why       *api.Error
	abandoned bool
}

func newOutbox(limit int) *outbox {
	o := &outbox{limit: limit, changed: make(chan struct{}, 1)}
	o.room.L = &o.mu
	return o
}

func (o *outbox) put(m api.SessionMessage) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.abandoned {
		o.letters = append(o.letters, letter{message: &m})
		o.wake()
	}
}

// putAnswer does not wake the writer. It refuses a large read if too many wait already: small requests must not pile
// up large answers.
func (o *outbox) putAnswer(c *gateway.Call) {
	l, entries := letter{message: &c.Answer}, c.Entries
	if c.Bytes > gateway.LargeMessage {
		l.large, entries = c, entries+c.Bytes/entrySize
	}
	if c.Answer.Grant != nil {
		l.grant = c
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if c.Kind == gateway.Renew || c.Kind == gateway.RenewLease {
		o.renewals = append(o.renewals, &c.Answer)
		return
	}
	if entries > 0 && o.entries >= api.MaxUnreadEntries {
		_ = c.Withhold(gateway.ErrUnread)
		l.large = nil
	} else {
		o.entries += entries
	}
	o.letters = append(o.letters, l)
}

// isBehind reports whether a large answer would be refused, or never be sent.
func (o *outbox) isBehind() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.abandoned || o.entries >= api.MaxUnreadEntries
}

func (o *outbox) wake() {
	select {
	case o.changed <- struct{}{}:
	default:
	}
}

// end has the writer send what is here, then the error, and close.
func (o *outbox) end(why *api.Error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.closed.Swap(true) {
		o.why = why
		o.wake()
		o.room.Broadcast()
	}
}

// abandon has the writer send nothing more.
func (o *outbox) abandon() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed.Store(true)
	o.abandoned = true
	o.wake()
	o.room.Broadcast()
}

func (o *outbox) isClosed() bool { return o.closed.Load() }

func (o *outbox) overflows() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.letters) > overflowFactor*max(o.limit, largestBatch)
}

// awaitRoom waits for the writer, which gives up on a client that does not read.
func (o *outbox) awaitRoom() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.letters)+len(o.renewals) >= o.limit && !o.isClosed() {
		o.room.Wait()
	}
}

// take empties the outbox for the writer, and says whether these letters are the last.
func (o *outbox) take() (letters []letter, why *api.Error, abandoned bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.abandoned {
		return nil, nil, true
	}
	letters, o.letters, o.spare, o.entries = o.letters, o.spare, nil, 0
	o.room.Broadcast()
	if o.why != nil {
		letters = append(letters, letter{message: new(gateway.ErrorMessage(0, o.why))})
	}
	return letters, o.why, false
}

// takeRenewals returns the answers that go before all letters.
func (o *outbox) takeRenewals() (answers []*api.SessionMessage) {
	o.mu.Lock()
	defer o.mu.Unlock()
	answers, o.renewals = o.renewals, nil
	if len(answers) > 0 {
		o.room.Broadcast()
	}
	return answers
}

// takeShort is take for the loop. It returns nothing unless all letters are short, and the session goes on.
func (o *outbox) takeShort() (letters []letter) {
	o.mu.Lock()
	defer o.mu.Unlock()
	size := len(o.renewals) * writePiece // only the writer sends those
	for _, l := range o.letters {
		switch m := l.message; {
		case m.Released != nil:
			size += shortLetter
		case m.Grant != nil && m.Grant.Tokens == nil:
			size += shortLetter + 2*len(m.Grant.Name) // a name has no control characters, so escapes at most double it
		default:
			return nil
		}
	}
	if size == 0 || size >= writePiece || o.isClosed() {
		return nil
	}
	letters, o.letters, o.spare = o.letters, o.spare, nil
	o.room.Broadcast()
	return letters
}

// recycle takes back the slice of letters that have been sent. Only who sends touches the spare one.
func (o *outbox) recycle(sent []letter) {
	clear(sent)
	o.spare = reuse(sent, keptLetters)
}

// putBack keeps letters that could not be sent, for unsentGrants.
func (o *outbox) putBack(unsent []letter) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.letters = append(o.letters, unsent...)
}

func (o *outbox) unsentGrants() (grants []*gateway.Call) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, l := range o.letters {
		if l.grant != nil {
			grants = append(grants, l.grant)
		}
	}
	return grants
}
