package chaos

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"rubicon/coord/api"
)

// A client may go without success for baseStall, in which it finds a node that works on a busy machine, and for the
// syncs and crossings of a link that a call needs when its command has to be recovered.
const (
	baseStall        = 5 * time.Second
	syncsPerCall     = 6
	crossingsPerCall = 10
)

// strain is what a round's fault allows the cluster.
type strain struct {
	From time.Duration `json:"from"`
	To   time.Duration `json:"to"`
	// MajorityLost says that for some of that time no majority may have worked.
	MajorityLost bool `json:"majority_lost"`
	// Sync and Delay are the most that was added to a sync and to a link.
	Sync  time.Duration `json:"sync"`
	Delay time.Duration `json:"delay"`
	// MayShed allows the answer too_many.
	MayShed bool `json:"may_shed"`
	// Flooded says that any one client may be turned away throughout, as long as others are served.
	Flooded bool `json:"flooded"`
}

func (s strain) slack() time.Duration      { return syncsPerCall*s.Sync + crossingsPerCall*s.Delay }
func (s strain) stallLimit() time.Duration { return baseStall + s.slack() }

// stall is a time within the fault in which a client had no success.
type stall struct {
	client       string
	from, length time.Duration
}

func longestStall(h *history) (longest stall) {
	s, completions := h.Strain, h.Completions
	if s.Flooded {
		completions = map[string][]time.Duration{"every client": slices.Concat(slices.Collect(maps.Values(completions))...)}
	}
	for client, times := range completions {
		last := s.From
		for _, at := range append(slices.Sorted(slices.Values(times)), s.To) {
			at = min(max(at, s.From), s.To)
			if at-last > longest.length {
				longest = stall{client, last, at - last}
			}
			last = at
		}
	}
	return longest
}

func describeStall(h *history) string {
	if h.Strain.MajorityLost {
		return ""
	}
	return fmt.Sprintf(", longest stall %.1fs of %.1fs allowed", longestStall(h).length.Seconds(), h.Strain.stallLimit().Seconds())
}

// checkProgress finds a client that went unserved during the fault, although a majority worked.
func checkProgress(h *history) error {
	if s, limit := longestStall(h), h.Strain.stallLimit(); !h.Strain.MajorityLost && s.length > limit {
		return fmt.Errorf("%w: %s went without success for %v from %v, and %v is allowed", errNoProgress, s.client, s.length, s.from, limit)
	}
	return nil
}

// checkHolders finds healthy holders that lost their locks, although a majority worked.
func checkHolders(h *history) error {
	if h.Strain.MajorityLost {
		return nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	var problems []error
	for _, loss := range h.Losses {
		problems = append(problems, fmt.Errorf("a healthy holder lost its lock at %v: %s", loss.At, loss.Text))
	}
	return errors.Join(problems...)
}

func warnsOfDisk(status api.Cluster, node string) bool {
	return slices.ContainsFunc(status.Warnings, func(warning string) bool {
		words := strings.FieldsFunc(warning, func(r rune) bool { return strings.ContainsRune(` ,.:;"'()`, r) })
		return slices.Contains(words, node) && strings.Contains(warning, "disk")
	})
}
