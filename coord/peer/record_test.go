package peer

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"reflect"
	"runtime"
	"testing"

	"rubicon/caesar/wire"
	"rubicon/coord/tcp"
)

func readAll(stream []byte) (frames [][]byte, beats []beat, err error) {
	err = readRecords(bufio.NewReader(bytes.NewReader(stream)),
		func(frame []byte) { frames = append(frames, frame) }, func(b beat) { beats = append(beats, b) })
	return frames, beats, err
}

func TestRecordsRoundTrip(t *testing.T) {
	wantFrames := [][]byte{{}, []byte("x"), bytes.Repeat([]byte("large"), readBufferSize)}
	wantBeat := beat{clock: 1, echo: 2, held: 3}
	stream := appendBeat(nil, wantBeat)
	for _, frame := range wantFrames {
		stream = appendFrame(stream, frame)
	}
	frames, beats, err := readAll(stream)
	if !errors.Is(err, io.EOF) || !reflect.DeepEqual(frames, wantFrames) || !reflect.DeepEqual(beats, []beat{wantBeat}) {
		t.Fatalf("read %d frames, %v, %v", len(frames), beats, err)
	}
	if _, _, err := readAll(binary.AppendUvarint(nil, MaxFrameSize+2)); !errors.Is(err, wire.ErrMalformed) {
		t.Errorf("a frame over the limit gave %v", err)
	}
}

func TestAPeerThatStopsReadingCostsBoundedMemory(t *testing.T) {
	for _, transmitting := range []bool{false, true} {
		ours, theirs := net.Pipe()
		socket := tcp.Wrap(ours)
		link, frame, queued := NewLink(&Conn{Conn: socket, socket: socket, port: new(Port)}), make([]byte, 1<<20), 0
		if transmitting {
			go link.Transmit()
			if _, err := theirs.Read(make([]byte, 1)); err != nil { // of the first heartbeat
				t.Fatal(err)
			}
		}
		for queued <= maxQueued && link.Send(frame) {
			queued += len(frame)
		}
		if queued < MaxFrameSize || queued > maxQueued || !link.Send([]byte("small")) {
			t.Errorf("transmitting %v: the link took %d bytes, or has ended", transmitting, queued)
		}
		link.Close()
	}
}

func FuzzRecords(f *testing.F) {
	f.Add(appendFrame(appendBeat(nil, beat{clock: 1}), []byte("frame")))
	f.Add(binary.AppendUvarint(nil, MaxFrameSize))
	f.Fuzz(func(t *testing.T, stream []byte) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, _, _ = readAll(stream) // every stream ends in an error
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; used > 1<<20+256*uint64(len(stream)) {
			t.Errorf("%d bytes of input cost %d", len(stream), used)
		}
	})
}
