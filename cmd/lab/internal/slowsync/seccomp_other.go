//go:build !linux

package slowsync

import (
	"errors"
	"time"
)

var errNeedsLinux = errors.New("delaying syncs needs Linux")

func become([]string, time.Duration) error { return errNeedsLinux }

func holdUpSyncs(time.Duration) error { return errNeedsLinux }
