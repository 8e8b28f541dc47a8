package api

import (
	"math"
	"time"
)

// Duration is a number of seconds in JSON. It is also read from text such as "500ms" or "1m30s".
type Duration time.Duration

// Wait is a Duration that may be Forever.
type Wait time.Duration

// Forever is the wait that never runs out.
const Forever Wait = math.MaxInt64
