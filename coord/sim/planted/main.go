// Command planted shows that the protocol's tests can fail. It breaks one rule of package caesar at a time, in a build
// overlay that leaves the tree alone, and prints the tests that notice. It fails if a fault goes unnoticed.
//
//	go run ./coord/sim/planted [-seeds N] [fault ...]
package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const (
	plantedPackage = "rubicon/caesar"
	testedPackage  = "rubicon/coord/sim/protocol"
)

func main() {
	seeds := flag.String("seeds", "", "how many seeds to play against each fault (default: as many as in CI)")
	flag.Parse()
	if err := plantEach(flag.Args(), *seeds); err != nil {
		fmt.Fprintln(os.Stderr, "planted:", err)
		os.Exit(1)
	}
}

func plantEach(names []string, seeds string) error {
	chosen, err := choose(names)
	if err != nil {
		return err
	}
	source, err := exec.Command("go", "list", "-f", "{{.Dir}}", plantedPackage).Output()
	if err != nil {
		return fmt.Errorf("cannot find %s; run this inside the repository: %w", plantedPackage, err)
	}
	scratch, err := os.MkdirTemp("", "planted")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)

	if failed, err := runTests("", seeds); err != nil || len(failed) > 0 {
		return errors.Join(fmt.Errorf("the tests do not pass without a fault: %v", failed), err)
	}
	var missed []string
	for _, f := range chosen {
		overlay, err := f.writeOverlay(strings.TrimSpace(string(source)), scratch)
		if err != nil {
			return err
		}
		failed, err := runTests(overlay, seeds)
		if err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
		fmt.Printf("%s\n    %s\n", f.name, cmp.Or(strings.Join(failed, "\n    "), "NOT CAUGHT"))
		if len(failed) == 0 {
			missed = append(missed, f.name)
		}
	}
	if len(missed) > 0 {
		return fmt.Errorf("no test caught %s", strings.Join(missed, ", "))
	}
	return nil
}

func choose(names []string) (chosen []fault, err error) {
	if len(names) == 0 {
		return faults, nil
	}
	for _, name := range names {
		at := slices.IndexFunc(faults, func(f fault) bool { return f.name == name })
		if at < 0 {
			return nil, fmt.Errorf("faults.go lists no fault called %q", name)
		}
		chosen = append(chosen, faults[at])
	}
	return chosen, nil
}

// plant returns the text of the fault's file with the fault in it.
func (f fault) plant(sourceDir string) (string, error) {
	text, err := os.ReadFile(filepath.Join(sourceDir, f.file))
	if err != nil {
		return "", err
	}
	if count := strings.Count(string(text), f.sound); count != 1 {
		return "", fmt.Errorf("%s: %s holds %q %d times, not once", f.name, f.file, f.sound, count)
	}
	return strings.Replace(string(text), f.sound, f.unsound, 1), nil
}

// writeOverlay returns the path of a file for the go command's -overlay flag.
func (f fault) writeOverlay(sourceDir, scratch string) (string, error) {
	text, err := f.plant(sourceDir)
	if err != nil {
		return "", err
	}
	planted, overlay := filepath.Join(scratch, f.file), filepath.Join(scratch, "overlay.json")
	mapping, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{filepath.Join(sourceDir, f.file): planted}})
	return overlay, errors.Join(err, os.WriteFile(planted, []byte(text), 0o600), os.WriteFile(overlay, mapping, 0o600))
}

func runTests(overlay, seeds string) (failed []string, err error) {
	args := []string{"test", "-vet=off", "-overlay=" + overlay, testedPackage}
	if seeds != "" {
		args = append(args, "-seeds="+seeds)
	}
	output, err := exec.Command("go", args...).CombinedOutput()
	if err != nil && !strings.Contains(string(output), "--- FAIL: ") {
		return nil, fmt.Errorf("go test: %w\n%s", err, output)
	}
	return brokenPromises(string(output)), nil
}

// brokenPromise matches a test that the simulator's checks failed. One that only saw another path taken does not count.
var brokenPromise = regexp.MustCompile(
	`--- FAIL: (\S+) .*\n\s+\S+\.go:\d+: ((?:seed .*: )?(?:agreement|validity|order|real time|durability|liveness): .*)`)

func brokenPromises(output string) (failed []string) {
	for _, match := range brokenPromise.FindAllStringSubmatch(output, -1) {
		failed = append(failed, match[1]+": "+match[2])
	}
	return failed
}
