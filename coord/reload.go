package coord

import "rubicon/coord/internal/reload"

// ReloadFiles makes every node of this process read its tokens, certificate and cluster secrets at once, and log the
// outcome. It does not wait for that. Nodes also notice changed files by themselves, within about a second.
func ReloadFiles() { reload.Request() }
