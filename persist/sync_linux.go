package persist

import (
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// syncData spares the write of the file's times.
func syncData(f *os.File) error { return unix.Fdatasync(int(f.Fd())) }

// surelyUnchanged reports whether a path still leads to the same file, of the given size. Unlike os.Stat it does not ask
// for the file's times. Once those have been read, Linux 6.13 and later stamp the next write anew, which costs each
// sync a second write to the disk.
func surelyUnchanged(path string, was fs.FileInfo, size int64) bool {
	const wanted = unix.STATX_INO | unix.STATX_SIZE
	var now unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, wanted, &now) != nil || now.Mask&wanted != wanted {
		return false
	}
	then := was.Sys().(*syscall.Stat_t)
	device := uint64(then.Dev) //nolint:unconvert // it has 32 bits on some processors
	return unix.Mkdev(now.Dev_major, now.Dev_minor) == device && now.Ino == then.Ino && int64(now.Size) == size
}
