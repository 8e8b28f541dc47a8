package main

import (
	"os"
	"strings"
	"testing"
)

// TestMain lets the test binary stand in for lab, which starts itself as an etcd member and as a flood.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && !strings.HasPrefix(os.Args[1], "-") {
		main()
		return
	}
	os.Exit(m.Run())
}
