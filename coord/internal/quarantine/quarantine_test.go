package quarantine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

// reworded is an error of a kind whose text has changed.
type reworded struct{ kind error }

func (reworded) Error() string   { return "something else" }
func (r reworded) Unwrap() error { return r.kind }

func TestTheKindOfFailureDecidesWhateverItsText(t *testing.T) {
	for kind, want := range map[error]struct{ serves, backsUp bool }{
		replica.ErrDiverged: {}, replica.ErrRolledBack: {backsUp: true}, membership.ErrImpostor: {backsUp: true},
		errors.New(oldCopy): {serves: true, backsUp: true},
	} {
		for _, failure := range []error{fmt.Errorf("turn: %w", kind), reworded{kind}} {
			dir := t.TempDir()
			if err := After(failure, dir, "a"); !errors.Is(err, kind) {
				t.Errorf("%q became %q", kind, err)
			}
			if serve, backUp := RefuseToServe(dir), RefuseToBackUp(dir); (serve == nil) != want.serves || (backUp == nil) != want.backsUp {
				t.Errorf("after %q (%v): serving: %v; backing up: %v", failure, kind, serve, backUp)
			}
		}
	}
}

func TestTheFilesOfTheFirstReleaseAreUnderstood(t *testing.T) {
	for text, backsUp := range map[string]bool{
		"": false,
		"this node's state differs from the majority's. Start a node":                                                              false,
		"this node would be a second cluster in the place of a voter: \"b\" at x":                                                  true,
		"this node's data is older than what its peers have seen of it, as after copying an old data directory back. Start a node": true,
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, "UNFIT"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if serve, backUp := RefuseToServe(dir), RefuseToBackUp(dir); serve == nil || (backUp == nil) != backsUp {
			t.Errorf("%q: serving: %v; backing up: %v", text, serve, backUp)
		}
	}
}
