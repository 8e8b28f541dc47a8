package exhaust

import (
	"strings"

	"rubicon/caesar"
)

const voters = 3

// scope bounds a search. Nodes are named by the letters A, B and C.
type scope struct {
	// leaders has a letter for each command. All commands write one key.
	leaders string
	// recoveries is how many recovery ballots may be sent in all: by any of the recoverers, for any id, at any time.
	recoveries int
	recoverers string
	// crashes is the nodes that may each crash once, at any time, and lose what they have not synced.
	crashes string
	// slow is the nodes that go on while a write waits or is under way. The others finish it first, or crash.
	slow string
}

func names(nodes string, v caesar.Voter) bool { return strings.ContainsRune(nodes, letter(v)) }

func (s *scope) proposals(v caesar.Voter) int { return strings.Count(s.leaders, string(letter(v))) }

// firstIDs is the ids that the commands get unless a recovery or a crash comes first.
func (s *scope) firstIDs() (ids []caesar.ID) {
	for v := range caesar.Voter(voters) {
		for seq := range s.proposals(v) {
			ids = append(ids, caesar.NewID(v, uint64(seq)))
		}
	}
	return ids
}

// maxIDs allows each leader five ids.
const maxIDs = 5 * voters

func indexOf(id caesar.ID) uint64 { return id.Seq()*voters + uint64(id.Leader()) }

type idSet uint16

func (s idSet) has(id caesar.ID) bool   { return s>>indexOf(id)&1 == 1 }
func (s idSet) with(id caesar.ID) idSet { return s | 1<<indexOf(id) }
