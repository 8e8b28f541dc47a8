package httpapi

import (
	"time"

	"rubicon/coord/api"
)

// limits are those of package api as they apply to this process.
type limits struct {
	connections, watches, calls int

	header, request, idle, write, ping, silence time.Duration
	reload                                      time.Duration // between two looks at the tokens file
}

// limitsFor is a variable so that tests can give a whole node lower limits.
var limitsFor = func(Config) limits {
	l := limits{
		calls:  api.MaxCallsPerSession,
		header: api.HeaderTimeout, request: api.RequestTimeout, idle: api.IdleTimeout,
		write: api.WriteTimeout, ping: api.PingInterval, silence: api.SilenceTimeout,
		reload: 500 * time.Millisecond,
	}
	l.fitFiles(openFileLimit())
	return l
}

// fitFiles leaves some of the process's files for the disk and the peers, which clients must never crowd out.
func (l *limits) fitFiles(files int) {
	l.connections = min(api.MaxConnections, files-min(files/4, 1024))
	l.watches = l.connections * api.MaxWatchers / api.MaxConnections
}
