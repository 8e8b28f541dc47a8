//go:build !linux

package netfault

import (
	"context"
	"time"
)

func (*alarm) sleepPrecisely(context.Context, time.Duration) bool { return false }
