package caesar

import (
	"bytes"
	"errors"
	"reflect"
	"runtime/metrics"
	"testing"
	"time"

	"rubicon/caesar/wire"
)

var soloConfig = Config{Epoch: 7, Voters: 1, Window: 2, PageBudget: 1 << 10}

func sampleCommand() *Command {
	return &Command{
		Epoch: 7, Rules: 1, Proposed: 300, Payload: []byte("payload"),
		Footprint: Footprint{{Key: "jobs/a", Exclusive: true}, {Key: "jobs/", Prefix: true}},
	}
}

func sampleMessages() []Message {
	id, ballot := NewID(2, 900), newBallot(3, 1)
	preds := Preds{IDs: []ID{NewID(0, 4), NewID(6, 4), NewID(1, 1<<40)}, Base: Frontier{4, 0, 800}}
	value := Value{Command: sampleCommand(), Timestamp: 301, Preds: preds}
	after := IDSet{dense: preds.Base}
	after.Add(id)
	return []Message{
		{Kind: FastPropose, ID: id, Value: Value{Command: sampleCommand(), Timestamp: 300}},
		{Kind: FastReply, ID: id, Status: Rejected, Value: Value{Timestamp: 301, Preds: preds}},
		{Kind: Retry, ID: id, Ballot: ballot, Value: value},
		{Kind: RetryReply, ID: id, Ballot: ballot, Value: Value{Preds: preds}},
		{Kind: Decided, ID: id, Ballot: ballot, Value: Value{Void: true}},
		{Kind: Recover, ID: id, Ballot: ballot},
		{Kind: RecoverReply, ID: id, Ballot: ballot, Status: Accepted, ValueBallot: fromLog, Value: value},
		{Kind: Refusal, ID: id, Ballot: ballot},
		{Kind: Forgotten, ID: id},
		{Kind: Progress, Value: Value{Preds: Preds{Base: preds.Base}}},
		{Kind: LogRequest, Page: &LogPage{After: after}},
		{Kind: LogReply, Page: &LogPage{After: after, More: true, Entries: []*Entry{{id, value}, {id + 1, Value{Void: true}}}}},
	}
}

// sampleNode has commands that are forgotten, applied and open. It comes with its whole journal.
func sampleNode() (n *Node, journal []byte) {
	n = New(soloConfig, 0)
	for i, role := range []Role{Plain, Barrier, Plain, Plain} {
		command := sampleCommand()
		command.Role = role
		journal = append(journal, bytes.Join(commit(n, command), nil)...)
		n.SetTime(time.Duration(i) * time.Second)
		n.Tick()
	}
	n.Propose(sampleCommand())
	n.Recover(NewID(0, 9))
	return n, n.TakeJournal(journal)
}

func encodeImage(t testing.TB, image *Image) []byte {
	var b bytes.Buffer
	if err := image.Encode(&b); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func decodeMessage(b []byte) (Message, error) {
	in := wire.NewReader(b)
	m := ReadMessage(in)
	return m, in.Finish()
}

// accepts reports whether a decoder took its input. It fails the test on any other error than ErrMalformed, and on
// allocation out of proportion.
func accepts(t *testing.T, input []byte, decode func() error) bool {
	t.Helper()
	const perByte, slack = 256, 2 << 20 // the runtime counts small objects a span at a time
	allocated := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(allocated)
	before := allocated[0].Value.Uint64()
	err := decode()
	metrics.Read(allocated)
	if used := allocated[0].Value.Uint64() - before; used > uint64(perByte*len(input)+slack) {
		t.Fatalf("%d bytes of input allocated %d", len(input), used)
	}
	if err != nil && !errors.Is(err, wire.ErrMalformed) {
		t.Fatalf("the error is not ErrMalformed: %v", err)
	}
	return err == nil
}

// exercise runs a node on what it has decoded.
func exercise(n *Node) {
	for range 3 {
		commit(n, sampleCommand())
		n.SetTime(n.now + time.Minute)
		n.Tick()
	}
	n.ServeLog(&LogPage{}, true)
	n.NeedsBarrier()
}

func checkMessage(t *testing.T, input []byte) {
	var m Message
	if !accepts(t, input, func() (err error) { m, err = decodeMessage(input); return err }) {
		return
	}
	encoded := m.Append(nil)
	if again, err := decodeMessage(encoded); err != nil || !bytes.Equal(again.Append(nil), encoded) {
		t.Fatalf("%+v came back as %+v, %v", m, again, err)
	}
	n := New(Config{Voters: 3, Window: 2, PageBudget: 1 << 10}, 0)
	n.Receive(1, m)
	exercise(n)
}

func checkImage(t *testing.T, input []byte) {
	var image *Image
	if !accepts(t, input, func() (err error) { image, err = DecodeImage(bytes.NewReader(input)); return err }) {
		return
	}
	encoded := encodeImage(t, image)
	if again, err := DecodeImage(bytes.NewReader(encoded)); err != nil || !bytes.Equal(encodeImage(t, again), encoded) {
		t.Fatalf("%+v came back as %+v, %v", image, again, err)
	}
	restored, installed := Restore(soloConfig, image), New(soloConfig, 0)
	restored.Resume()
	exercise(restored)
	installed.Install(image)
	exercise(installed)
}

func checkJournal(t *testing.T, input []byte) {
	n := New(soloConfig, 0)
	if accepts(t, input, func() error { return n.Replay(input) }) {
		n.Resume()
		exercise(n)
	}
}

func FuzzMessage(f *testing.F) {
	for _, m := range sampleMessages() {
		f.Add(m.Append(nil))
	}
	f.Fuzz(checkMessage)
}

func FuzzImage(f *testing.F) {
	n, _ := sampleNode()
	f.Add(encodeImage(f, n.Image()))
	f.Add(encodeImage(f, New(soloConfig, 0).Image()))
	f.Fuzz(checkImage)
}

func FuzzJournal(f *testing.F) {
	_, journal := sampleNode()
	f.Add(journal)
	f.Fuzz(checkJournal)
}

func FuzzIDSet(f *testing.F) {
	f.Add(appendIDs(appendFrontier(nil, Frontier{3, 0, 1}), []ID{NewID(0, 3), NewID(1, 5)}))
	f.Add(appendIDs(appendFrontier(nil, Frontier{maxSeq}), []ID{NewID(0, maxSeq)}))
	f.Fuzz(func(t *testing.T, input []byte) {
		var set IDSet
		in := wire.NewReader(input)
		if accepts(t, input, func() error { set = ReadIDSet(in); return in.Finish() }) {
			if again := ReadIDSet(wire.NewReader(set.Append(nil))); !again.Covers(&set) || !set.Covers(&again) {
				t.Fatalf("%v came back as %v", set, again)
			}
		}
	})
}

// Every byte of every sample is replaced by a few small numbers and by a huge one, which a length must not trust.
func TestDamagedInputDoesNoHarm(t *testing.T) {
	damage := func(sample []byte, check func(*testing.T, []byte)) {
		for at := range sample {
			for _, v := range []uint64{0, 1, uint64(sample[at]) + 1, 1 << 26} {
				check(t, append(wire.AppendUint(bytes.Clone(sample[:at]), v), sample[at+1:]...))
			}
		}
	}
	for _, m := range sampleMessages() {
		damage(m.Append(nil), checkMessage)
	}
	n, journal := sampleNode()
	damage(journal, checkJournal)
	damage(encodeImage(t, n.Image()), checkImage)
}

func TestMessagesComeBackWholeOrNotAtAll(t *testing.T) {
	for _, want := range sampleMessages() {
		encoded := want.Append(nil)
		for length := range encoded {
			if _, err := decodeMessage(encoded[:length]); err == nil {
				t.Errorf("kind %d: its first %d bytes were taken for a message", want.Kind, length)
			}
		}
		got, err := decodeMessage(encoded)
		clear(encoded)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestImageOfSeveralBlocksComesBackWholeOrNotAtAll(t *testing.T) {
	n, _ := sampleNode()
	for range 5 {
		commit(n, &Command{Footprint: Footprint{{Key: "large"}}, Payload: make([]byte, imageBlockSize/2)})
	}
	encoded := encodeImage(t, n.Image())
	in := bytes.NewReader(append(encoded, "state"...))
	image, err := DecodeImage(in)
	if err != nil || !bytes.Equal(encodeImage(t, image), encoded) || in.Len() != len("state") {
		t.Fatalf("the image did not come back: %v, with %d bytes left", err, in.Len())
	}
	blocks := 0
	for in := bytes.NewReader(encoded); in.Len() > 0; blocks++ {
		if _, err := DecodeImage(bytes.NewReader(encoded[:len(encoded)-in.Len()])); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("its first %d blocks gave %v", blocks, err)
		}
		if _, err := wire.ReadBlock(in); err != nil {
			t.Fatal(err)
		}
	}
	if blocks < 3 {
		t.Errorf("the image has only %d blocks", blocks)
	}
}

func TestOversizedWindowLeavesAReadableJournal(t *testing.T) {
	config := Config{Voters: 1, Window: maxWindow + 1}
	if err := New(config, 0).Replay(New(config, 0).TakeJournal(nil)); err != nil {
		t.Error(err)
	}
}
