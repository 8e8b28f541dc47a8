// Package quarantine keeps a data directory that must never vote again from doing so. A restart would otherwise hide the fault.
package quarantine

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"rubicon/coord/internal/replica"
	"rubicon/membership"
	"rubicon/persist"
)

const fileName = "UNFIT"

// The file is text for the operator. One of these sentences in it says that the state is still one that a cluster had.
// They are part of the format, which every release reads, and stay as they are whatever the errors come to say.
const (
	oldCopy = "this node's data is older than what its peers have seen of it, " +
		"as after copying an old data directory back"
	impostor = "this node would be a second cluster in the place of a voter"
)

// After quarantines a node's directory if the failure spoils its data for good, and then adds what to do.
func After(failure error, dir, node string) error {
	startAfresh := fmt.Sprintf("While a majority of the voters is up without it, move %s away and start the node again: it takes "+
		"its seat back. Or start one with an empty --data, a new --name and --join, then run `rubicon member replace %s NEW`", dir, node)
	switch {
	case errors.Is(failure, replica.ErrDiverged):
		return impose(dir, "", failure, startAfresh)
	case errors.Is(failure, replica.ErrRolledBack):
		return impose(dir, oldCopy, failure, startAfresh)
	case errors.Is(failure, membership.ErrImpostor):
		return impose(dir, impostor, failure, "If this node is rightly a cluster of its own, give it another --peer-listen and "+
			"delete the file "+fileName+" in its --data")
	}
	return failure
}

func impose(dir, kind string, failure error, advice string) error {
	failure = fmt.Errorf("%w. %s", failure, advice)
	reason := failure.Error()
	if !strings.Contains(reason, kind) {
		reason = kind + ": " + reason
	}
	return errors.Join(failure, persist.WriteFile(filepath.Join(dir, fileName), []byte(reason)))
}

// storedReason is empty if the directory is not quarantined.
func storedReason(dir string) (string, error) {
	reason, err := os.ReadFile(filepath.Join(dir, fileName))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return cmp.Or(string(reason), "no reason was stored"), err
}

// RefuseToServe returns an error for any quarantined directory.
func RefuseToServe(dir string) error {
	reason, err := storedReason(dir)
	if err != nil || reason == "" {
		return err
	}
	return fmt.Errorf("%s is marked as unfit to serve: %s", dir, reason)
}

// RefuseToBackUp returns an error for a quarantined directory, unless its state is one that a cluster had.
func RefuseToBackUp(dir string) error {
	reason, err := storedReason(dir)
	if err != nil || reason == "" || strings.Contains(reason, oldCopy) || strings.Contains(reason, impostor) {
		return err
	}
	return fmt.Errorf("%s is marked as unfit, so back up another node: %s", dir, reason)
}
