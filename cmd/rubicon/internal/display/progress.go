package display

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"
)

// IsTerminal reports whether a person is likely to be watching w.
func IsTerminal(w io.Writer) bool {
	if wrapper, ok := w.(interface{ Unwrap() io.Writer }); ok {
		w = wrapper.Unwrap()
	}
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// Progress reports how many bytes have been written to it: on a terminal in one line that it rewrites,
// and elsewhere in a line every few seconds.
type Progress struct {
	out      io.Writer
	verb     string
	terminal bool
	total    int64
	next     time.Time
}

// NewProgress makes a Progress that says, for example, "saved 1.5 MB".
func NewProgress(out io.Writer, verb string) *Progress {
	return &Progress{out: out, verb: verb, terminal: IsTerminal(out)}
}

func (p *Progress) Write(data []byte) (int, error) {
	p.total += int64(len(data))
	switch now := time.Now(); {
	case now.Before(p.next):
	case p.terminal:
		fmt.Fprintf(p.out, "\r%s %-12s", p.verb, Size(p.total))
		p.next = now.Add(100 * time.Millisecond)
	default:
		fmt.Fprintf(p.out, "%s %s so far\n", p.verb, Size(p.total))
		p.next = now.Add(2 * time.Second)
	}
	return len(data), nil
}

// Finish clears the line, and returns the number of bytes.
func (p *Progress) Finish() int64 {
	if p.terminal && p.total > 0 {
		fmt.Fprintf(p.out, "\r%*s\r", len(p.verb)+13, "")
	}
	return p.total
}
