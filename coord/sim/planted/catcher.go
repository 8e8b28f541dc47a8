package main

import (
	"regexp"
	"strings"
)

// catcher is a test, and words of the check that has to fail in it. The words keep a script that merely takes another
// path from counting.
type catcher struct {
	pkg, test string
	says      string
}

var (
	complaint = regexp.MustCompile(`(?m)^\s+\S+\.go:\d+: (.*)`)
	assertion = regexp.MustCompile(`panic: (caesar: .*breaks the invariant.*)`)
)

// failure returns the complaint of the check. The protocol's own assertions count too, but no other panic or time-out.
func (c catcher) failure(output string) (text string, found bool) {
	_, failed, _ := strings.Cut(output, "--- FAIL: ")
	for _, match := range complaint.FindAllStringSubmatch(failed, -1) {
		if strings.Contains(match[1], c.says) && !strings.Contains(match[1], "panic: ") {
			return match[1], true
		}
	}
	if match := assertion.FindStringSubmatch(failed); match != nil {
		return match[1], true
	}
	return "", false
}
