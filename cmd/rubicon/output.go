package main

import (
	"bytes"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"rubicon/cmd/rubicon/internal/spool"
)

// flushLimit is how long an output that takes nothing may hold up an exit, or the start of a job.
const flushLimit = time.Second

// outputs returns stdout and stderr. A command that others depend on gets ones that can neither block nor end it.
func outputs(given parsed) (stdout, stderr io.Writer) {
	if !given.runsNodes() && !given.runs("run") && !given.runs("register") {
		return os.Stdout, os.Stderr
	}
	// Caught and not ignored, which a child would inherit.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	if given.runsNodes() {
		writeFromBackground()
	}
	return spool.New(os.Stdout, nil), spool.New(os.Stderr, func(dropped uint64) []byte {
		var line bytes.Buffer
		logTo(&line, given.wantsJSON(), slog.LevelWarn).Warn("the log was blocked or broken, and lines are missing from it", "lines", dropped)
		return line.Bytes()
	})
}

func flush(output io.Writer) {
	if spooled, ok := output.(*spool.Writer); ok {
		spooled.Flush(flushLimit)
	}
}

func logTo(output io.Writer, asJSON bool, level slog.Level) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if asJSON {
		return slog.New(slog.NewJSONHandler(output, options))
	}
	return slog.New(slog.NewTextHandler(output, options))
}
