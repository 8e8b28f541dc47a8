package watch

import (
	"slices"
	"sort"
	"unsafe"

	"rubicon/caesar"
	"rubicon/locks"
)

// A segment is sealed at whichever of these comes first. They bound the work of making a cursor, and the step by
// which the history forgets.
const (
	segmentCommands = 128
	segmentBytes    = 64 << 10
)

// record is a command that had events.
type record struct {
	command int // its index in the segment's ids
	events  []locks.Event
}

// segment is a run of commands of one epoch, in the order in which this node applied them. Its slices are only ever
// appended to, so a copy of it can be read without the hub's mutex.
type segment struct {
	base    Cursor // all that was applied before it
	ids     []caesar.ID
	records []record
	offset  int64 // the bytes that the history had taken in before it
	readers int   // subscriptions whose next unread record is here
}

// through returns the cursor just after one of the segment's records.
func (s *segment) through(record int) Cursor {
	return s.base.with(s.ids[:s.records[record].command+1])
}

// end returns the cursor after all of the segment.
func (s *segment) end() Cursor { return s.base.with(s.ids) }

// place is a position in the history: just before one record of one segment.
type place struct {
	segment int64
	record  int
}

func (p place) before(q place) bool {
	return p.segment < q.segment || p.segment == q.segment && p.record < q.record
}

// history is the recent commands. The newest limits.History bytes are offered to resumes. Older segments stay while
// a subscription still has to read them, up to limits.Backlog bytes more: without that slack, a resume from the
// oldest event would be cut off by the very next one.
type history struct {
	limits   Limits
	segments []*segment // never empty; all but the last have records
	first    int64      // the number of segments[0]
	expired  int        // how many leading segments are no longer offered to resumes
	floor    Cursor     // what a cursor must cover to be resumed
	taken    int64      // bytes, ever
}

// restart forgets everything, and goes on from the given commands.
func (h *history) restart(from Cursor) {
	h.first += int64(len(h.segments))
	h.segments, h.expired, h.floor = []*segment{{base: from, offset: h.taken}}, 0, from
}

func (h *history) head() *segment { return h.segments[len(h.segments)-1] }

// end is where the next record goes, unless the head is sealed first.
func (h *history) end() place {
	return place{h.first + int64(len(h.segments)) - 1, len(h.head().records)}
}

// at returns the segment of a place, or nil if it is forgotten.
func (h *history) at(p place) *segment {
	if p.segment < h.first {
		return nil
	}
	return h.segments[p.segment-h.first]
}

func (h *history) headIsFull() bool {
	head := h.head()
	return len(head.ids) >= segmentCommands || h.taken-head.offset >= segmentBytes
}

// seal starts a new head. A head without events is reused, so that renewals and reads push nothing out.
func (h *history) seal(base Cursor) {
	head, ids := h.head(), make([]caesar.ID, 0, segmentCommands)
	if len(head.records) == 0 {
		head.base, head.ids = base, ids
		return
	}
	h.taken += int64(unsafe.Sizeof(*head)) + int64(cap(head.ids))*int64(unsafe.Sizeof(caesar.ID(0)))
	h.segments = append(h.segments, &segment{base: base, ids: ids, offset: h.taken})
	h.trim()
}

// add appends a command to the head.
func (h *history) add(id caesar.ID, events []locks.Event) {
	head := h.head()
	head.ids = append(head.ids, id)
	if len(events) > 0 {
		head.records = append(head.records, record{command: len(head.ids) - 1, events: slices.Clone(events)})
		h.taken += int64(unsafe.Sizeof(record{})) + sizeOf(events)
	}
}

// trim forgets what is over the limits, but never the newest events, however large their command was.
func (h *history) trim() {
	for h.expired < len(h.segments)-2 && h.taken-h.segments[h.expired].offset > h.limits.History {
		oldest := h.segments[h.expired]
		h.floor = oldest.through(len(oldest.records) - 1)
		h.expired++
	}
	for h.expired > 0 {
		if oldest := h.segments[0]; oldest.readers > 0 && h.taken-oldest.offset <= h.limits.History+h.limits.Backlog {
			return
		}
		h.segments[0] = nil
		h.segments, h.first, h.expired = h.segments[1:], h.first+1, h.expired-1
	}
}

// seek returns a place before which there is no event outside a cursor that covers the floor.
func (h *history) seek(c *Cursor) place {
	later := h.segments[h.expired+1:]
	skipped := sort.Search(len(later), func(i int) bool { return !c.covers(&later[i].base) })
	return place{segment: h.first + int64(h.expired+skipped)}
}

// sizeOf estimates the memory that events keep alive.
func sizeOf(events []locks.Event) int64 {
	var size int
	for i := range events {
		size += events[i].Size()
	}
	return int64(size)
}
