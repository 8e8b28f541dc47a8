// Command planted shows that the tests can fail. It builds them once with every fault of faults.go behind a switch, in
// an overlay that leaves the tree alone, and runs each fault's test with that fault on. It fails if one goes unnoticed.
//
//	go run ./coord/sim/planted [fault ...]
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
)

func main() {
	instead := flag.String("run", "", "run the tests that match this, instead of each fault's own")
	seeds := flag.String("seeds", "", "how many seeds a simulator plays (default: as many as in CI)")
	flag.Parse()
	chosen, err := choose(flag.Args(), *instead)
	if err == nil {
		err = plantAll(chosen, *seeds)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "planted:", err)
		os.Exit(1)
	}
}

func choose(names []string, instead string) (chosen []fault, err error) {
	for _, name := range names {
		if !slices.ContainsFunc(faults, func(f fault) bool { return f.name == name }) {
			return nil, fmt.Errorf("faults.go lists no fault called %q", name)
		}
	}
	for _, f := range faults {
		if instead != "" {
			f.by.test = instead
		}
		if len(names) == 0 || slices.Contains(names, f.name) {
			chosen = append(chosen, f)
		}
	}
	return chosen, nil
}

func plantAll(chosen []fault, seeds string) error {
	root, err := exec.Command("go", "list", "-f", "{{.Module.Dir}}", "rubicon/caesar").Output()
	if err != nil {
		return fmt.Errorf("cannot find the source; run this inside the repository: %w", err)
	}
	scratch, err := os.MkdirTemp("", "planted")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	b := build{root: strings.TrimSpace(string(root)), scratch: scratch, seeds: seeds}
	if err := b.compile(chosen); err != nil {
		return err
	}
	// A test that fails anyway would catch everything.
	var tests []catcher
	for _, f := range chosen {
		if test := (catcher{pkg: f.by.pkg, test: f.by.test}); !slices.Contains(tests, test) {
			tests = append(tests, test)
		}
	}
	if err := inParallel(tests, b.passes); err != nil {
		return err
	}
	return inParallel(chosen, b.catches)
}

func inParallel[T any](items []T, do func(T) error) error {
	errs, cores := make([]error, len(items)), make(chan struct{}, runtime.GOMAXPROCS(0))
	var group sync.WaitGroup
	for i, item := range items {
		cores <- struct{}{}
		group.Go(func() {
			errs[i] = do(item)
			<-cores
		})
	}
	group.Wait()
	return errors.Join(errs...)
}

// build is the test binaries that hold the faults.
type build struct {
	root, scratch string
	seeds         string
}

func (b build) binary(pkg string) string { return filepath.Join(b.scratch, pkg, "test.exe") }

func (b build) compile(chosen []fault) error {
	overlay, err := writeOverlay(b.root, b.scratch, faults) // all of them, so that every run can use the build cache
	if err != nil {
		return err
	}
	built := map[string]bool{}
	for _, f := range chosen {
		if built[f.by.pkg] {
			continue
		}
		built[f.by.pkg] = true
		cmd := exec.Command("go", "test", "-c", "-vet=off", "-overlay", overlay, "-o", b.binary(f.by.pkg), "./"+f.by.pkg)
		cmd.Dir = b.root
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("the tests of %s do not build with the faults: %w\n%s", f.by.pkg, err, output)
		}
	}
	return nil
}

// run runs a test with one fault on, or none.
func (b build) run(by catcher, name string) (output string, err error) {
	cmd := exec.Command(b.binary(by.pkg), "-test.run=^("+by.test+")$", "-test.failfast", "-test.timeout=10m")
	if b.seeds != "" && (by.pkg == protocolSim || by.pkg == nodeSim) {
		cmd.Args = append(cmd.Args, "-seeds="+b.seeds)
	}
	cmd.Dir, cmd.Env = filepath.Join(b.root, by.pkg), append(os.Environ(), switchVariable+"="+name)
	printed, err := cmd.CombinedOutput()
	return string(printed), err
}

func (b build) passes(by catcher) error {
	if output, err := b.run(by, ""); err != nil || strings.Contains(output, "no tests to run") {
		return fmt.Errorf("%s of %s does not pass without a fault:\n%s", by.test, by.pkg, output)
	}
	return nil
}

func (b build) catches(f fault) error {
	output, _ := b.run(f.by, f.name) // the output says whether it failed, and why
	failure, caught := f.by.failure(output)
	if !caught {
		return fmt.Errorf("%s is NOT CAUGHT by %s with %q:\n%.1000s", f.name, f.by.test, f.by.says, output)
	}
	fmt.Printf("%s\n    %s: %.160s\n", f.name, f.by.test, failure)
	return nil
}
