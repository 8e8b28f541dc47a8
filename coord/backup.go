package coord

import (
	"io"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/engine"
	"rubicon/persist"
)

// BackupDir writes a backup of what a stopped node had applied. It changes nothing in the directory.
func BackupDir(dataDir string, w io.Writer) error { return engine.BackupDir(dataDir, w) }

// VerifyBackup reads a backup to its end, and checks every byte of it.
func VerifyBackup(r io.Reader) error {
	_, err := io.Copy(io.Discard, persist.NewArchiveReader(r))
	return err
}

// InspectBackup checks that a backup could be restored, and says what it holds.
func InspectBackup(r io.Reader) (api.Backup, error) { return engine.Inspect(r) }

// Restore makes the data directory of a new one-node cluster that has a backup's holds. The cluster grants nothing
// for the grace period, since it does not know of the holders that came after the backup.
func Restore(r io.Reader, dataDir string, grace time.Duration) error {
	return engine.Restore(r, dataDir, grace)
}
