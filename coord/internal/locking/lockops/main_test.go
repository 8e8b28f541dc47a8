package lockops

import "flag"

// Property tests replay one seed, unless -rapid.seed gives another, or 0 for a random one.
func init() { _ = flag.Set("rapid.seed", "1") }
