package keycheck

import (
	"fmt"
	"slices"

	"rubicon/coord/api"
)

// Restore is what was seen of a space before a backup and after its restore.
type Restore struct {
	// Saved is a listing of what the backup holds, and Reached a revision that the old cluster made after it.
	Saved   api.KeyPage
	Reached int64
	// Restored is the same listing in the new cluster.
	Restored api.KeyPage
	// Past is the code of a read there at the saved revision, and Resumed the start of a watch after Reached.
	Past    api.Code
	Resumed api.KeyWatchMessage
}

// Check reports what is wrong with a restore.
func (r Restore) Check() error {
	switch {
	case len(r.Saved.Keys) == 0 || r.Reached <= r.Saved.Revision:
		return fmt.Errorf("a restore proves nothing with %d keys at revision %d of %d", len(r.Saved.Keys), r.Saved.Revision, r.Reached)
	case r.Restored.Revision <= r.Reached:
		return fmt.Errorf("a restore left the revision at %d, and the old cluster reached %d", r.Restored.Revision, r.Reached)
	case !slices.Equal(r.Saved.Keys, r.Restored.Keys):
		return fmt.Errorf("a restore changed the keys from %s to %s", text(r.Saved.Keys), text(r.Restored.Keys))
	case r.Past != api.CodeCompacted:
		return fmt.Errorf("a restore kept history: the code of a read at revision %d is %q", r.Saved.Revision, r.Past)
	case !r.Resumed.Reset:
		return fmt.Errorf("a restore kept history: a watch after revision %d goes on with %s", r.Reached, text(r.Resumed))
	}
	return nil
}
