package spool

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"syscall"
	"testing"
	"time"
)

func notice(dropped uint64) []byte { return fmt.Appendf(nil, "lost %d\n", dropped) }

func TestABlockedOutputLosesOnlyWhatDoesNotFitAndIsToldSo(t *testing.T) {
	reader, writer := io.Pipe()
	w := New(writer, notice)
	const size, fit = 1024, capacity / 1024
	for i := range fit + 7 {
		fmt.Fprintf(w, "%*d\n", size-1, i)
	}
	w.Flush(time.Millisecond)
	lines := bufio.NewScanner(reader)
	// The notice comes as soon as the output moves, which may be before the last line that waited.
	for kept, lost := 0, 0; kept < fit || lost < 7; {
		lines.Scan()
		var more int
		if _, err := fmt.Sscanf(lines.Text(), "lost %d", &more); err == nil && lost+more <= 7 {
			lost += more
		} else if strings.TrimSpace(lines.Text()) == fmt.Sprint(kept) {
			kept++
		} else {
			t.Fatalf("after %d lines came %q", kept, lines.Text())
		}
	}
	if w.Dropped() != 7 {
		t.Errorf("the count is %d", w.Dropped())
	}
}

// disk takes as many bytes in each write as it is told to.
type disk struct {
	room    chan int
	written chan string
}

func (d disk) Write(data []byte) (int, error) {
	n := min(<-d.room, len(data))
	d.written <- string(data[:n])
	if n < len(data) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func TestAFullDiskGetsTheCountOnALineOfItsOwnOnceItHasRoom(t *testing.T) {
	d := disk{make(chan int), make(chan string)}
	fmt.Fprintln(New(d, notice), "torn line")
	var file string
	for _, room := range []int{4, 0, 100} {
		d.room <- room
		file += <-d.written
	}
	if file != "torn\nlost 1\n" {
		t.Errorf("the file has %q", file)
	}
}
