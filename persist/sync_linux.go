package persist

import (
	"os"

	"golang.org/x/sys/unix"
)

// syncData spares the write of the file's times.
func syncData(f *os.File) error { return unix.Fdatasync(int(f.Fd())) }
