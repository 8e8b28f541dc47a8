package watch

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"rubicon/caesar"
	"rubicon/locks"
)

var everything = Filter{Prefix: true}

// event makes an event that tests tell apart by its value.
func event(name, value string) locks.Event {
	return locks.Event{Name: name, Claim: &locks.Claim{Value: value}}
}

// node feeds a hub with the commands of one leader. The value of a command's events is its seq.
type node struct {
	*Hub
	seq uint64
}

func newNode(limits Limits) *node {
	n := &node{Hub: NewHub(limits)}
	n.Install("cluster", 1, &caesar.IDSet{})
	return n
}

func (n *node) apply(names ...string) {
	var events []locks.Event
	for _, name := range names {
		events = append(events, event(name, strconv.FormatUint(n.seq, 10)))
	}
	n.Apply(caesar.NewID(0, n.seq), events)
	n.seq++
}

func (n *node) repeat(times int, names ...string) {
	for range times {
		n.apply(names...)
	}
}

func (n *node) cursor() string {
	s := n.Subscribe(everything)
	defer s.Close()
	return s.Cursor()
}

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func parse(t failer, text string) Cursor {
	t.Helper()
	c, err := ParseCursor(text)
	if err != nil {
		t.Fatalf("cursor %q: %v", text, err)
	}
	return c
}

func resume(t *testing.T, n *node, filter Filter, cursor string) *Subscription {
	t.Helper()
	s, err := n.Resume(filter, parse(t, cursor))
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// drain reads for as long as the subscription says that it is ready, and returns "name=value" for each event.
func drain(t *testing.T, s *Subscription) (got []string) {
	t.Helper()
	for len(s.Ready()) > 0 {
		<-s.Ready()
		events, err := s.Poll()
		if err != nil {
			t.Fatal(err)
		}
		for _, e := range events {
			got = append(got, e.Name+"="+e.Claim.Value)
		}
	}
	return got
}

// wantRun checks that got is the events of "a" with the seqs from first up to, but without, end.
func wantRun(t *testing.T, got []string, first, end uint64) {
	t.Helper()
	var want []string
	for seq := first; seq < end; seq++ {
		want = append(want, fmt.Sprintf("a=%d", seq))
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %d events, want exactly the %d from seq %d", len(got), len(want), first)
	}
}

func TestOnlyMatchingSubscribersAreWoken(t *testing.T) {
	n := newNode(Limits{})
	want := map[Filter][]string{
		{Name: "a"}:                  {"a=0"},
		{Name: "a/"}:                 nil,
		{Name: "a", Prefix: true}:    {"a=0", "a/b=1"},
		{Name: "a/", Prefix: true}:   {"a/b=1"},
		{Name: "a/b", Prefix: true}:  {"a/b=1"},
		{Name: "a/bc", Prefix: true}: nil,
		everything:                   {"a=0", "a/b=1", "b=1"},
	}
	subscriptions := map[Filter]*Subscription{}
	for filter := range want {
		n.Subscribe(filter).Close()
		subscriptions[filter] = n.Subscribe(filter)
	}
	n.Subscribe(Filter{Name: "b/", Prefix: true}).Close() // as long as "a/", which must stay in the index
	n.apply("a")
	n.apply("a/b", "b")
	for filter, s := range subscriptions {
		if woken := len(s.Ready()) > 0; woken != (want[filter] != nil) {
			t.Errorf("%+v: woken is %v", filter, woken)
		}
		if got := drain(t, s); !slices.Equal(got, want[filter]) {
			t.Errorf("%+v: got %v, want %v", filter, got, want[filter])
		}
		s.Close()
	}
	if n.Subscriptions() != 0 || len(n.topics.byFilter) != 0 || len(n.topics.lengths) != 0 {
		t.Errorf("closed subscriptions left %+v behind", n.topics)
	}
}

func TestResumeAroundTheOldestKeptEvent(t *testing.T) {
	n := newNode(Limits{History: 100 << 10})
	var cursors []string // cursors[i] has seen i events
	for range 2000 {
		cursors = append(cursors, n.cursor())
		n.apply("a")
	}
	oldest := n.history.segments[0].ids[0].Seq()
	if oldest == 0 {
		t.Fatal("the history forgot nothing")
	}
	if _, err := n.Resume(everything, parse(t, cursors[oldest-1])); !errors.Is(err, ErrReset) {
		t.Errorf("a cursor that lacks a forgotten event got %v", err)
	}
	for _, seen := range []uint64{oldest, oldest + 1, n.seq - 1} {
		wantRun(t, drain(t, resume(t, n, everything, cursors[seen])), seen, n.seq)
	}
}

func TestResumeAfterARestart(t *testing.T) {
	n := newNode(Limits{})
	n.repeat(9, "a")
	beforeCheckpoint := n.cursor()
	n.apply("a")
	atCheckpoint, checkpoint := n.cursor(), n.applied.applied.Clone()
	n.repeat(5, "a")
	latest := n.cursor()

	restarted := &node{Hub: NewHub(Limits{}), seq: 10}
	restarted.Install("cluster", 1, &checkpoint)
	if _, err := restarted.Resume(everything, parse(t, latest)); !errors.Is(err, ErrAhead) {
		t.Errorf("before the journal is replayed: got %v", err)
	}
	restarted.repeat(7, "a")
	if _, err := restarted.Resume(everything, parse(t, beforeCheckpoint)); !errors.Is(err, ErrReset) {
		t.Errorf("a cursor from before the checkpoint got %v", err)
	}
	wantRun(t, drain(t, resume(t, restarted, everything, atCheckpoint)), 10, 17)
	wantRun(t, drain(t, resume(t, restarted, everything, latest)), 15, 17)
}

func TestCursorOfAnotherClusterIsReset(t *testing.T) {
	old := newNode(Limits{})
	old.repeat(3, "a")
	restored := NewHub(Limits{})
	restored.Install("restored", 1, &caesar.IDSet{})
	if _, err := restored.Resume(everything, parse(t, old.cursor())); !errors.Is(err, ErrReset) {
		t.Errorf("got %v", err)
	}
}

func TestCommandsWithoutEventsPushNothingOut(t *testing.T) {
	n := newNode(Limits{History: 16 << 10})
	start := n.cursor()
	n.apply("a")
	n.repeat(100_000)
	wantRun(t, drain(t, resume(t, n, everything, start)), 0, 1)
}

func TestDefaultHistoryCoversABusySecond(t *testing.T) {
	n := newNode(Limits{})
	start := parse(t, n.cursor())
	e := event(strings.Repeat("n", 32), "")
	e.Claim.Owner = strings.Repeat("o", 32)
	for seq := range uint64(50_000) {
		n.Apply(caesar.NewID(0, seq), []locks.Event{e})
	}
	if _, err := n.Resume(everything, start); err != nil {
		t.Error(err)
	}
}

func TestIdleCursorAdvances(t *testing.T) {
	n := newNode(Limits{History: 16 << 10, Backlog: 1})
	s := n.Subscribe(Filter{Name: "quiet"})
	first := s.Cursor()
	n.repeat(2000, "a")
	if events, err := s.Poll(); len(events) > 0 || err != nil {
		t.Fatalf("got %v, %v", events, err)
	}
	if _, err := n.Resume(everything, parse(t, first)); !errors.Is(err, ErrReset) {
		t.Errorf("the first cursor got %v", err)
	}
	if s.Cursor() != n.cursor() {
		t.Error("the cursor is not at the present")
	}
}

func TestLongBacklogOutlivesTheHistory(t *testing.T) {
	n := newNode(Limits{History: 1 << 20, Backlog: 4 << 20})
	start := n.cursor()
	n.repeat(3000, "a")
	s := resume(t, n, everything, start)
	n.repeat(6000, "a")
	if _, err := n.Resume(everything, parse(t, start)); !errors.Is(err, ErrReset) {
		t.Errorf("a second resume got %v: it would be cut off sooner than the first", err)
	}
	wantRun(t, drain(t, s), 0, n.seq)
	n.repeat(2*segmentCommands, "a")
	if n.history.expired > 0 {
		t.Error("the backlog is kept although it has been read")
	}
}

func liveHeap() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestStalledSubscribersAreCutOffInBoundedMemory(t *testing.T) {
	limits := Limits{History: 1 << 20, Backlog: 2 << 20}
	n, roomy := newNode(limits), newNode(Limits{History: 1 << 30})
	before := liveHeap()
	healthy := n.Subscribe(everything)
	var stalled []*Subscription
	for range 500 {
		stalled = append(stalled, n.Subscribe(everything))
		n.repeat(200, "a")
		wantRun(t, drain(t, healthy), n.seq-200, n.seq)
	}
	if grown := liveHeap() - before; grown > 3*(limits.History+limits.Backlog)/2 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
	if _, err := stalled[1].Poll(); !errors.Is(err, ErrTooSlow) {
		t.Fatalf("got %v", err)
	}
	roomy.repeat(300, "a")
	wantRun(t, drain(t, resume(t, roomy, everything, stalled[1].Cursor())), 200, 300)
}

func TestHugeCommandComesWhole(t *testing.T) {
	n := newNode(Limits{History: 1, Backlog: 1})
	s := n.Subscribe(everything)
	n.apply(slices.Repeat([]string{"a"}, 10_000)...)
	n.repeat(1000)
	if events, err := s.Poll(); len(events) != 10_000 || err != nil {
		t.Errorf("got %d events, %v", len(events), err)
	}
}

func TestEveryEndWakesTheReaderAndKeepsItsCursor(t *testing.T) {
	lost := errors.New("no majority")
	for cause, end := range map[error]func(*node, *Subscription){
		lost:        func(n *node, _ *Subscription) { n.EndAll(lost) },
		ErrReplaced: func(n *node, _ *Subscription) { n.Install("cluster", 2, &caesar.IDSet{}) },
		ErrClosed:   func(_ *node, s *Subscription) { s.Close() },
	} {
		n := newNode(Limits{})
		s := n.Subscribe(everything)
		cursor := s.Cursor()
		n.apply("a")
		<-s.Ready()
		end(n, s)
		s.Close()
		if _, err := s.Poll(); !errors.Is(err, cause) || len(s.Ready()) == 0 || s.Cursor() != cursor || n.Subscriptions() != 0 {
			t.Errorf("%v: got %v, woken %d, %d subscriptions", cause, err, len(s.Ready()), n.Subscriptions())
		}
	}
}

func TestReadersRunBesideTheLoop(t *testing.T) {
	const commands = 20_000
	n := newNode(Limits{})
	var readers sync.WaitGroup
	for range 4 {
		s := n.Subscribe(Filter{Name: "a"})
		readers.Go(func() {
			for next := 0; next < commands; {
				<-s.Ready()
				events, err := s.Poll()
				if err != nil {
					t.Error(err)
					return
				}
				for _, e := range events {
					if e.Claim.Value != strconv.Itoa(next) {
						t.Errorf("got event %s, want %d", e.Claim.Value, next)
						return
					}
					next++
				}
			}
		})
	}
	n.repeat(commands, "a", "b")
	readers.Wait()
}

func BenchmarkApply(b *testing.B) {
	for _, watchers := range []int{0, 10_000} {
		b.Run(fmt.Sprintf("watchers=%d", watchers), func(b *testing.B) {
			n := newNode(Limits{})
			for i := range watchers {
				n.Subscribe(Filter{Name: fmt.Sprintf("jobs/%d/", i), Prefix: i%2 == 0})
			}
			events := []locks.Event{event("jobs/42/nightly-report", "")}
			b.ReportAllocs()
			for seq := uint64(0); b.Loop(); seq++ {
				n.Apply(caesar.NewID(0, seq), events)
			}
		})
	}
}
