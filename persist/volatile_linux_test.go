package persist

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// interceptSyncs runs work on a thread of its own, whose calls of fsync and fdatasync the kernel hands to sync instead.
// Unlike a hook in this package, that sees bbolt's calls, and sees only those that are really made.
func interceptSyncs(t *testing.T, sync func(fd int) syscall.Errno, work func()) {
	listening, done := make(chan int), make(chan struct{})
	var failure error
	go func() {
		defer close(done)
		runtime.LockOSThread() // never unlocked, so that the filter ends with the goroutine
		listener, err := filterSyncs()
		failure = err
		listening <- listener
		if err == nil {
			work()
		}
	}()
	listener := <-listening
	if failure != nil {
		t.Fatalf("this test needs seccomp's user notification, of Linux 5.0: %v", failure)
	}
	defer unix.Close(listener)
	for {
		select {
		case <-done:
			return
		default:
			answerSync(listener, sync)
		}
	}
}

func filterSyncs() (listener int, err error) {
	const isCall = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the number of the call
		{Code: isCall, K: unix.SYS_FSYNC, Jt: 2},
		{Code: isCall, K: unix.SYS_FDATASYNC, Jt: 1},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_USER_NOTIF},
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return 0, err
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER,
		uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return 0, errno
	}
	return int(fd), nil
}

// answerSync waits a moment for a call. One that a signal interrupts comes again.
func answerSync(listener int, sync func(fd int) syscall.Errno) {
	ready := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}
	if _, err := unix.Poll(ready, 10); err != nil || ready[0].Revents&unix.POLLIN == 0 {
		return
	}
	var call struct { // seccomp_notif
		id   uint64
		_    [3]uint64
		args [6]uint64
	}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(listener), unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&call))); errno != 0 {
		return
	}
	answer := struct { // seccomp_notif_resp
		id, _    uint64
		errno, _ int32
	}{id: call.id, errno: -int32(sync(int(call.args[0])))}
	_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(listener), unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&answer)))
}

type inode uint64

// link is a name in a directory.
type link struct {
	parent inode
	path   string // from the root
	isDir  bool
}

// tree is the files under a directory. A content is never changed in place.
type tree struct {
	links    map[inode]link
	contents map[inode][]byte
}

func newTree() tree { return tree{map[inode]link{}, map[inode][]byte{}} }

func (tr tree) clone() tree { return tree{maps.Clone(tr.links), maps.Clone(tr.contents)} }

func readTree(root string) (tree, error) {
	tr, inodes := newTree(), map[string]inode{}
	return tr, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		var stat unix.Stat_t
		if err := errors.Join(err, unix.Stat(filepath.Join(root, path), &stat)); err != nil {
			return err
		}
		id := inode(stat.Ino)
		inodes[path] = id
		if path != "." {
			tr.links[id] = link{inodes[filepath.Dir(path)], path, entry.IsDir()}
		}
		if !entry.IsDir() {
			tr.contents[id], err = os.ReadFile(filepath.Join(root, path))
		}
		return err
	})
}

// sync takes over from the cache a file's bytes but not its name, or a directory's names but not their bytes.
func (tr tree) sync(cached tree, id inode) {
	tr.contents[id] = cached.contents[id]
	maps.DeleteFunc(tr.links, func(_ inode, l link) bool { return l.parent == id })
	for child, l := range cached.links {
		if l.parent == id {
			tr.links[child] = l
		}
	}
}

// torn is the tree after the system has written some of its cache, unasked: any of the names, sizes and sectors.
func (tr tree) torn(cached tree, random *rand.Rand) tree {
	torn := tr.clone()
	byPath := func(a, b inode) int {
		return slices.Compare([]byte(cached.links[a].path), []byte(cached.links[b].path))
	}
	for _, id := range slices.SortedFunc(maps.Keys(cached.links), byPath) {
		if random.IntN(2) == 0 {
			torn.links[id] = cached.links[id]
		}
		old, fresh := tr.contents[id], cached.contents[id]
		content := make([]byte, [...]int{len(old), len(fresh)}[random.IntN(2)])
		copy(content, old)
		for at := 0; at < min(len(content), len(fresh)); at += sectorSize {
			if random.IntN(2) == 0 {
				copy(content[at:], fresh[at:min(at+sectorSize, len(fresh))])
			}
		}
		torn.contents[id] = content
	}
	return torn
}

// write leaves out what lies in a directory whose own name is lost.
func (tr tree) write(root string) (err error) {
	byDepth := func(a, b inode) int { return len(tr.links[a].path) - len(tr.links[b].path) }
	for _, id := range slices.SortedFunc(maps.Keys(tr.links), byDepth) {
		switch path := filepath.Join(root, tr.links[id].path); {
		case !present(filepath.Dir(path)):
		case tr.links[id].isDir:
			err = errors.Join(err, os.Mkdir(path, 0o700))
		default:
			err = errors.Join(err, os.WriteFile(path, tr.contents[id], 0o600))
		}
	}
	return err
}
