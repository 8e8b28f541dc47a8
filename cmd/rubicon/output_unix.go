//go:build unix

package main

import (
	"os/signal"
	"syscall"
)

// writeFromBackground keeps a terminal under "stty tostop" from stopping this process at its next line.
func writeFromBackground() { signal.Ignore(syscall.SIGTTOU) }
