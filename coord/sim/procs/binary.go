package procs

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"time"
)

const (
	mainPackage = "rubicon/cmd/rubicon"
	// keepBinaries is how long a binary stays in the cache after a process last asked for it.
	keepBinaries = 24 * time.Hour
)

var binary = sync.OnceValues(build)

// Binary returns the path of the rubicon command, built from this checkout. It is kept in the user's cache under a
// hash of its code, so that test processes share one build.
func Binary() (string, error) { return binary() }

func build() (string, error) {
	buildIDs, err := goCommand("list", "-deps", "-export", "-f", "{{.BuildID}}", mainPackage)
	if err != nil {
		return "", err
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	cache = filepath.Join(cache, "rubicon-test-binaries")
	dir := filepath.Join(cache, fmt.Sprintf("%.12x", sha256.Sum256(buildIDs)))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	if err := os.Chtimes(dir, time.Now(), time.Now()); err != nil {
		return "", err
	}
	removeUnused(cache)
	path := filepath.Join(dir, "rubicon")
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	partial := fmt.Sprintf("%s.%d", path, os.Getpid())
	if _, err := goCommand("build", "-buildvcs=false", "-o", partial, mainPackage); err != nil {
		return "", err
	}
	return path, os.Rename(partial, path)
}

// goCommand runs in this file's directory, so that a caller in another module still gets the product's own dependencies.
func goCommand(args ...string) ([]byte, error) {
	var problems bytes.Buffer
	cmd := exec.Command("go", args...)
	cmd.Stderr = &problems
	if _, file, _, ok := runtime.Caller(0); ok && filepath.IsAbs(file) {
		cmd.Dir = filepath.Dir(file)
	}
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("building %s: %w\n%s", mainPackage, err, &problems)
	}
	return out, nil
}

func removeUnused(cache string) {
	entries, _ := os.ReadDir(cache)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > keepBinaries {
			_ = os.RemoveAll(filepath.Join(cache, entry.Name()))
		}
	}
}
