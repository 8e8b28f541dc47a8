package persist

import (
	"errors"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// tryLockDir holds open a file that nobody else may open, since Windows cannot lock a directory.
func tryLockDir(dir string) (unlock func() error, err error) {
	path, err := windows.UTF16PtrFromString(filepath.Join(dir, "lock"))
	if err != nil {
		return nil, err
	}
	const shareNothing = 0
	handle, err := windows.CreateFile(path, windows.GENERIC_WRITE, shareNothing, nil, windows.OPEN_ALWAYS,
		windows.FILE_FLAG_DELETE_ON_CLOSE, 0)
	if errors.Is(err, windows.ERROR_SHARING_VIOLATION) {
		return nil, ErrInUse
	} else if err != nil {
		return nil, err
	}
	return func() error { return windows.CloseHandle(handle) }, nil
}

// syncDir has nothing to do: NTFS journals names, and writes that journal out when a file is synced.
func syncDir(string) error { return nil }
