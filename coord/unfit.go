package coord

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

// unfitFile marks a data directory that must never vote again. A restart would otherwise hide the fault.
const unfitFile = "UNFIT"

// unfitReason is empty if the directory is not marked.
func unfitReason(dir string) (string, error) {
	reason, err := os.ReadFile(filepath.Join(dir, unfitFile))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return cmp.Or(string(reason), "no reason was stored"), err
}

func refuseUnfit(dir string) error {
	reason, err := unfitReason(dir)
	if err != nil || reason == "" {
		return err
	}
	return fmt.Errorf("%s is marked as unfit to serve: %s", dir, reason)
}

// refuseDiverged lets the other unfit directories pass: they must not vote, but their state is one that a cluster had.
func refuseDiverged(dir string) error {
	reason, err := unfitReason(dir)
	if err != nil || reason == "" || strings.Contains(reason, replica.ErrRolledBack.Error()) ||
		strings.Contains(reason, membership.ErrImpostor.Error()) {
		return err
	}
	return fmt.Errorf("%s is marked as unfit, so back up another node: %s", dir, reason)
}

// explainFailure adds what to do to the failures that spoil a node's data for good, and marks the directory.
func (e *engine) explainFailure(cause error) error {
	switch {
	case errors.Is(cause, replica.ErrDiverged), errors.Is(cause, replica.ErrRolledBack):
		cause = fmt.Errorf("%w. While a majority of the voters is up without it, move %s away and start the node again: it takes "+
			"its seat back. Or start one with an empty --data, a new --name and --join, then run `rubicon member replace %s NEW`",
			cause, e.config.DataDir, e.config.Name)
	case errors.Is(cause, membership.ErrImpostor) && (e.restored || e.running.Load()):
		cause = fmt.Errorf("%w. If this node is rightly a cluster of its own, give it another --peer-listen and "+
			"delete the file %s in its --data", cause, unfitFile)
	default:
		return cause
	}
	return errors.Join(cause, persist.WriteFile(filepath.Join(e.config.DataDir, unfitFile), []byte(cause.Error())))
}
