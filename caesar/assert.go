package caesar

import "fmt"

// assert stops the node if an invariant about a command is broken. No message, however odd, may be able to do that.
func assert(holds bool, id ID, invariant string) {
	if !holds {
		panic(fmt.Sprintf("caesar: command %v breaks the invariant that %s", id, invariant))
	}
}
