package reload

import (
	"fmt"
	"io"
	"os"
	"sync"
)

// maxFileSize stops the reading of something endless, such as /dev/zero.
const maxFileSize = 64 << 20

// File is a path, with the flag that gave it.
type File struct{ Flag, Path string }

// pipes has the content of each path that was no regular file. It lasts as long as the process, because a node opens
// its files anew after trouble with its disk, and two flags may name one pipe.
var pipes sync.Map

func (f File) canReread() bool {
	_, isPipe := pipes.Load(f.Path)
	return !isPipe
}

func (f File) readFirst() ([]byte, error) {
	if !f.canReread() || !f.isSpecial() {
		return f.readAgain()
	}
	content, err := f.read()
	if err == nil {
		pipes.Store(f.Path, content)
	}
	return content, err
}

func (f File) readAgain() ([]byte, error) {
	if content, isPipe := pipes.Load(f.Path); isPipe {
		return content.([]byte), nil
	}
	if f.isSpecial() { // opening a pipe could wait for ever
		return nil, fmt.Errorf("%s %s is no longer a regular file", f.Flag, f.Path)
	}
	return f.read()
}

func (f File) isSpecial() bool {
	info, err := os.Stat(f.Path)
	return err == nil && !info.Mode().IsRegular()
}

func (f File) read() ([]byte, error) {
	file, err := os.Open(f.Path)
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", f.Flag, err)
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", f.Flag, err)
	}
	if len(content) > maxFileSize {
		return nil, fmt.Errorf("%s %s is over %d MiB: check the path", f.Flag, f.Path, maxFileSize>>20)
	}
	return content, nil
}
