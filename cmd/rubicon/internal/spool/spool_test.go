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
	for i := range fit {
		if lines.Scan(); strings.TrimSpace(lines.Text()) != fmt.Sprint(i) {
			t.Fatalf("line %d is %q", i, lines.Text())
		}
	}
	if lines.Scan(); lines.Text() != "lost 7" || w.Dropped() != 7 {
		t.Errorf("got %q, and a count of %d", lines.Text(), w.Dropped())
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
