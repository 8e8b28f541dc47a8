package procs

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// Release is the commit that this checkout must stay compatible with. .ci/apidiff reads this line.
const Release = "b017f5b1db8a1424e5cb446dc3e8555d75b96a13"

// Edit replaces the one occurrence of Old in a file, whose path starts at the top of the repository.
type Edit struct{ File, Old, New string }

// ReleaseBinary returns the path of the rubicon command, built from the commit Release with the edits made. It is
// kept in the user's cache.
func ReleaseBinary(edits ...Edit) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "rubicon-test-binaries", fmt.Sprintf("%.12s-%.4x", Release, sha256.Sum256(fmt.Appendf(nil, "%q", edits))))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	if err := os.Chtimes(dir, time.Now(), time.Now()); err != nil {
		return "", err
	}
	path := filepath.Join(dir, "rubicon")
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	source, err := os.MkdirTemp(dir, "source-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(source)
	if err := unpackRelease(source); err != nil {
		return "", err
	}
	for _, edit := range edits {
		if err := edit.apply(source); err != nil {
			return "", err
		}
	}
	partial := filepath.Join(source, "rubicon")
	if _, err := goCommand("-C", source, "build", "-buildvcs=false", "-o", partial, mainPackage); err != nil {
		return "", err
	}
	return path, os.Rename(partial, path)
}

func unpackRelease(into string) error {
	module, err := goCommand("list", "-m", "-f", "{{.Dir}}")
	if err != nil {
		return err
	}
	archive := filepath.Join(into, "release.tar")
	if out, err := exec.Command("git", "-C", strings.TrimSpace(string(module)), "archive", "-o", archive, Release).CombinedOutput(); err != nil {
		return fmt.Errorf("cannot get the release, commit %.7s, from git; if this clone is shallow, run `git fetch --unshallow`: %w\n%s", Release, err, out)
	}
	if out, err := exec.Command("tar", "-xf", archive, "-C", into).CombinedOutput(); err != nil {
		return fmt.Errorf("unpacking the release: %w\n%s", err, out)
	}
	return nil
}

func (e Edit) apply(source string) error {
	path := filepath.Join(source, e.File)
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if n := bytes.Count(text, []byte(e.Old)); n != 1 {
		return fmt.Errorf("the release's %s has %q %d times, not once", e.File, e.Old, n)
	}
	return os.WriteFile(path, bytes.Replace(text, []byte(e.Old), []byte(e.New), 1), 0o600)
}

// UseBinary sets the rubicon command for the nodes that start from now on. Those that run keep theirs.
func (c *Cluster) UseBinary(path string) { c.options.Binary = path }
