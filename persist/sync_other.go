//go:build !linux

package persist

import (
	"io/fs"
	"os"
)

func syncData(f *os.File) error { return f.Sync() }

// surelyUnchanged knows no cheaper check than os.Stat here.
func surelyUnchanged(string, fs.FileInfo, int64) bool { return false }
