package persist

import (
	"errors"
	"fmt"
)

// The kinds of failure, for errors.Is. The errors themselves name the file and say what to do.
var (
	ErrDamaged     = errors.New("damaged")
	ErrNewerFormat = errors.New("written by a newer release")
	ErrInUse       = errors.New("in use by another process")
	ErrWriteFailed = errors.New("cannot write")
	ErrClosed      = errors.New("the data directory is closed")
)

const damageAdvice = "This node must not vote again with what is left. While a majority of the voters is up without it, " +
	"empty its directory and start it again (with --join if it has no --peers): it takes its seat back. If no majority " +
	"of the cluster is left, restore a backup with `rubicon snapshot restore`"

func damaged(path, format string, args ...any) error {
	return fmt.Errorf("%s is %w: %s. %s", path, ErrDamaged, fmt.Sprintf(format, args...), damageAdvice)
}

func newerFormat(what string, found, known uint64) error {
	return fmt.Errorf("%s was %w (format %d; this release reads up to %d): use that release of rubicon, or a later one",
		what, ErrNewerFormat, found, known)
}

func inUse(path string) error {
	return fmt.Errorf("%s is %w: stop that one first, or give each node its own directory with --data", path, ErrInUse)
}

// writeFailed returns nil if there is no cause.
func writeFailed(path string, cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("%w %s: %w; make room on its disk, or check the disk and the permissions", ErrWriteFailed, path, cause)
}

func readFailed(path string, cause error) error {
	return fmt.Errorf("cannot read %s: %w; check the disk and the permissions", path, cause)
}
