package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/cmd/rubicon/internal/display"
	"rubicon/coord"
	"rubicon/coord/api"
)

const defaultGrace = 10 * time.Second

func snapshotCommand() *cli.Command {
	return &cli.Command{
		Name:  "snapshot",
		Usage: "save, check or restore a backup",
		Description: `
Example:
  rubicon snapshot save locks.backup
  rubicon snapshot restore locks.backup --data new-data`,
		Subcommands: []*cli.Command{
			{
				Name: "save", Usage: "back up a live cluster, or a stopped node", ArgsUsage: "FILE",
				Description: `
FILE is replaced only once the new backup is whole, on disk and verified.

Examples:
  rubicon snapshot save locks.backup
  rubicon snapshot save locks.backup --data /var/lib/rubicon`,
				Flags:  []cli.Flag{textFlag("data", "read the data `DIR` of a stopped node, and not a live cluster")},
				Action: action(saveSnapshot),
			},
			{
				Name: "status", Usage: "check a backup, and show what it holds", ArgsUsage: "FILE",
				Description: `
Example:
  rubicon snapshot status locks.backup`,
				Action: action(showSnapshot),
			},
			{
				Name: "restore", Usage: "make a new one-node cluster from a backup", ArgsUsage: "FILE",
				Description: `
Stop the old cluster first. The new one knows nothing of locks granted after the backup, so for --grace after its
start it grants none: make that at least the longest TTL in use.

Example:
  rubicon snapshot restore locks.backup --data new-data
  rubicon serve --data new-data`,
				Flags: []cli.Flag{
					textFlag("data", "the new data `DIR`"),
					textFlag("grace", "grant nothing for `DURATION` after the start (default: 10s)"),
				},
				Action: action(restoreSnapshot),
			},
		},
	}
}

func saveSnapshot(c *call) error {
	if err := refuseEmpty(c, "data"); err != nil {
		return err
	}
	progress := c.progress("saved")
	err := replaceFile(c.args[0], coord.VerifyBackup, func(file io.Writer) error {
		out := io.MultiWriter(cancellable{c.Context.Context}, file, progress)
		if c.IsSet("data") {
			return coord.BackupDir(c.String("data"), out)
		}
		return c.withClient(func(r *remote) error { return r.download(out) })
	})
	size := progress.Finish()
	if err != nil {
		return err
	}
	return c.print(struct {
		File  string `json:"file"`
		Bytes int64  `json:"bytes"`
	}{c.args[0], size}, fmt.Sprintf("Saved %s to %s.", display.Size(size), display.Text(c.args[0])))
}

// download lets a large backup take its time, as long as it never stalls for --timeout.
func (r *remote) download(out io.Writer) error {
	ctx, cancel := context.WithCancelCause(r.Context.Context)
	defer cancel(nil)
	stalled := time.AfterFunc(r.timeout, func() { cancel(context.DeadlineExceeded) })
	defer stalled.Stop()
	_, err := r.client.Backup(ctx, io.MultiWriter(out, postponer{stalled, r.timeout}))
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}

// postponer is a writer that restarts a timer.
type postponer struct {
	timer *time.Timer
	by    time.Duration
}

func (p postponer) Write(data []byte) (int, error) {
	p.timer.Reset(p.by)
	return len(data), nil
}

// cancellable is a writer that fails once its context has ended, and so lets Ctrl-C stop a copy.
type cancellable struct{ ctx context.Context }

func (c cancellable) Write(data []byte) (int, error) { return len(data), c.ctx.Err() }

func (c *call) progress(verb string) *display.Progress {
	if c.json {
		return display.NewProgress(io.Discard, verb)
	}
	return display.NewProgress(c.stderr, verb)
}

// replaceFile puts a new file at path in one step, once it is written, synced and verified.
func replaceFile(path string, verify func(io.Reader) error, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Lstat(path); path == "-" || path == "" || err == nil && !info.Mode().IsRegular() {
		return usagef("%s is not a file: a backup is read back before it counts, so it needs one", api.Quote(path))
	}
	dir := filepath.Dir(path)
	file, err := os.CreateTemp(dir, ".rubicon-*.partial")
	if pathErr := new(fs.PathError); errors.As(err, &pathErr) {
		return fmt.Errorf("cannot write in %s: %w", api.Quote(dir), pathErr.Err)
	} else if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	if err := cmp.Or(fill(file, verify, write), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	return syncDir(dir)
}

func fill(file *os.File, verify func(io.Reader) error, write func(io.Writer) error) error {
	if err := write(file); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	if err := verify(file); err != nil {
		return fmt.Errorf("the new backup is damaged, and was not kept: %w", err)
	}
	return nil
}

func syncDir(path string) error {
	if runtime.GOOS == "windows" {
		return nil // it cannot sync a directory
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return cmp.Or(dir.Sync(), dir.Close())
}

func showSnapshot(c *call) error {
	file, err := os.Open(c.args[0])
	if err != nil {
		return err
	}
	defer file.Close()
	b, err := coord.InspectBackup(io.TeeReader(file, cancellable{c.Context.Context}))
	if err != nil {
		return err
	}
	return c.print(b,
		fmt.Sprintf("A whole backup of cluster %s, epoch %d, rules %d, with the voters %s.",
			display.Text(b.Cluster), b.Epoch, b.Rules, display.Text(strings.Join(b.Voters, ", "))),
		fmt.Sprintf("It holds %s, %s, %s and %s.", display.Count(b.Locks, "lock"), display.Count(b.Waiters, "waiter"),
			display.Count(b.Leases, "lease"), display.Count(b.Keys, "key")))
}

func restoreSnapshot(c *call) error {
	grace, err := c.duration("grace", defaultGrace)
	if err != nil {
		return err
	}
	dir := c.String("data")
	if dir == "" {
		return usagef("--data is missing: name a new directory for the restored node")
	}
	file, err := os.Open(c.args[0])
	if err != nil {
		return err
	}
	defer file.Close()
	progress := c.progress("read")
	err = coord.Restore(io.TeeReader(file, io.MultiWriter(cancellable{c.Context.Context}, progress)), dir, grace)
	progress.Finish()
	if err != nil {
		return err
	}
	return c.print(struct {
		Data  string       `json:"data"`
		Grace api.Duration `json:"grace"`
	}{dir, api.Duration(grace)},
		fmt.Sprintf("Restored into %s. Once the old cluster is stopped, run 'rubicon serve' with that --data.", display.Text(dir)),
		fmt.Sprintf("It will grant no lock for its first %s.", grace),
		"Shared leases of the backup still renew. In that time, revoke those whose clients do not check their holds: "+
			"see 'rubicon lease ls'.")
}
