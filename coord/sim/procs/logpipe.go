package procs

import (
	"bytes"
	"errors"
	"os"
	"sync"
	"syscall"
	"time"
)

// CloseLog closes the reading end of the process's stdout and stderr, so that a write fails with SIGPIPE.
// It needs Options.PipedLogs, as do StallLog and MendLog. The next run begins with a sound log.
func (p *Process) CloseLog() error { return p.changeLog((*logPipe).close) }

// StallLog leaves the process's stdout and stderr unread and full, so that the very next write blocks.
func (p *Process) StallLog() error { return p.changeLog((*logPipe).stall) }

// MendLog undoes CloseLog and StallLog.
func (p *Process) MendLog() error { return p.changeLog((*logPipe).read) }

func (p *Process) changeLog(change func(*logPipe) error) error {
	if p.pipe == nil {
		return errors.New("the process writes straight to its log file: set Options.PipedLogs")
	}
	p.pipe.mu.Lock()
	defer p.pipe.mu.Unlock()
	if p.pipe.finished {
		return nil
	}
	return change(p.pipe)
}

// logPipe copies what one process prints to its log file. The pipe has a name, so that it can be opened again.
type logPipe struct {
	path string
	log  *os.File

	mu       sync.Mutex
	reader   *os.File // nil while it is closed
	copying  sync.WaitGroup
	finished bool
}

// newLogPipe takes over the log file, and returns the end for the process to write to.
func newLogPipe(log *os.File) (l *logPipe, writer *os.File, err error) {
	l = &logPipe{path: log.Name() + ".pipe", log: log}
	if err = makePipe(l.path); err == nil {
		err = l.hold()
	}
	if err == nil {
		writer, err = os.OpenFile(l.path, os.O_WRONLY, 0)
	}
	if err != nil {
		l.finish()
		return nil, nil, err
	}
	l.copying.Go(l.copy)
	return l, writer, nil
}

// hold leaves the reading end open and unread.
func (l *logPipe) hold() (err error) {
	if l.reader == nil {
		l.reader, err = os.OpenFile(l.path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
		return err
	}
	if err := l.reader.SetReadDeadline(time.Now()); err != nil {
		return err
	}
	l.copying.Wait()
	return l.reader.SetReadDeadline(time.Time{})
}

func (l *logPipe) read() error {
	err := l.hold()
	if err == nil {
		l.copying.Go(l.copy)
	}
	return err
}

func (l *logPipe) stall() error {
	if err := l.hold(); err != nil {
		return err
	}
	return fillPipe(l.path)
}

func (l *logPipe) close() error {
	err := errors.Join(l.hold(), l.reader.Close())
	l.reader = nil
	return err
}

// copy leaves out the zeros of a stall.
func (l *logPipe) copy() {
	buffer := make([]byte, 64<<10)
	for {
		n, err := l.reader.Read(buffer)
		if err != nil {
			return
		}
		_, _ = l.log.Write(bytes.ReplaceAll(buffer[:n], []byte{0}, nil))
	}
}

// finish saves the last words of a process that has ended.
func (l *logPipe) finish() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.finished = true
	if l.read() == nil {
		l.copying.Wait()
	}
	_, _, _ = l.reader.Close(), l.log.Close(), os.Remove(l.path)
}
