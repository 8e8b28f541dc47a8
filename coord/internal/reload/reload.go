// Package reload keeps a node's settings in step with their files. It goes by content, and so depends neither on time
// stamps nor on how a file is replaced. A file that is missing, empty or wrong leaves the earlier settings in use.
package reload

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"
)

// Config describes files that are loaded together, such as a certificate and its key.
type Config struct {
	Files []File
	// Load puts the files' contents to use, or changes nothing. It returns facts for the log. Calls never overlap.
	Load func(contents [][]byte) ([]slog.Attr, error)
	// Loaded and Kept are logged after a reload that worked, and one that did not.
	Loaded, Kept string
	Log          *slog.Logger
}

// Follower follows the files of one Config.
type Follower struct {
	config    Config
	requested <-chan struct{}

	mu           sync.Mutex
	loaded, seen [][]byte // what is in use, and what the last look found
	failure      string   // the last one, so that it is logged once
}

// Open loads the files for the first time.
func Open(config Config) (*Follower, error) {
	f := &Follower{config: config, requested: nextRequest()}
	for _, file := range config.Files {
		content, err := file.readFirst()
		if err != nil {
			return nil, err
		}
		f.loaded = append(f.loaded, content)
	}
	if _, err := config.Load(f.loaded); err != nil {
		return nil, err
	}
	return f, nil
}

// urgency says what a look needs to find before it loads.
type urgency int

const (
	ifSettled urgency = iota // the same change twice, since a file that is half written may be valid too
	ifChanged
	always
)

// Follow looks at the files at every interval, and loads them at every Request, until ctx ends. It is called once.
func (f *Follower) Follow(ctx context.Context, interval time.Duration) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		when := ifSettled
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-f.requested:
			f.requested, when = nextRequest(), always
		}
		f.mu.Lock()
		f.look(when)
		f.mu.Unlock()
	}
}

// Refresh loads a change at once. It does not wait for another look, so a slow disk holds up one caller, not all.
func (f *Follower) Refresh() {
	if f.mu.TryLock() {
		defer f.mu.Unlock()
		f.look(ifChanged)
	}
}

func (f *Follower) look(when urgency) {
	contents, err := f.read()
	settled := same(contents, f.seen)
	f.seen = contents
	switch {
	case err != nil:
	case when == always && !slices.ContainsFunc(f.config.Files, File.canReread):
		f.config.Log.Info(f.config.Kept, "reason", f.config.Files[0].Flag+" is a pipe, which is read only once")
	case when != always && same(contents, f.loaded):
	case when == ifSettled && !settled:
		return
	default:
		err = f.load(contents)
	}
	if err == nil {
		f.failure = ""
	} else if when == always || err.Error() != f.failure {
		f.failure = err.Error()
		f.config.Log.Warn(f.config.Kept, "error", err)
	}
}

func (f *Follower) read() (contents [][]byte, err error) {
	for _, file := range f.config.Files {
		content, err := file.readAgain()
		if err != nil {
			return nil, err
		}
		if len(bytes.TrimSpace(content)) == 0 {
			return nil, fmt.Errorf("%s %s is empty", file.Flag, file.Path)
		}
		contents = append(contents, content)
	}
	return contents, nil
}

func (f *Follower) load(contents [][]byte) error {
	facts, err := f.config.Load(contents)
	if err == nil {
		f.loaded = contents
		f.config.Log.LogAttrs(context.Background(), slog.LevelInfo, f.config.Loaded, facts...)
	}
	return err
}

func same(a, b [][]byte) bool { return slices.EqualFunc(a, b, bytes.Equal) }

// requests belong to the process, as the signal that makes them does.
var requests = struct {
	sync.Mutex
	next chan struct{}
}{next: make(chan struct{})}

// Request makes every Follower of this process load its files and log the outcome. It does not wait for them.
func Request() {
	requests.Lock()
	defer requests.Unlock()
	close(requests.next)
	requests.next = make(chan struct{})
}

func nextRequest() <-chan struct{} {
	requests.Lock()
	defer requests.Unlock()
	return requests.next
}
