package protocol

import (
	"testing"

	"rubicon/caesar"
)

func TestCommandCutAfterABarrierIsNotCalledVoid(t *testing.T) {
	s := newScript(t, 3)
	barrier, _ := s.hosts[A].propose(caesar.Barrier, nil)
	s.exchange(barrier, A, B, C)
	fromOldCopy := s.hosts[C].node.LogRequest()
	s.exchange(s.propose(A, 5), A, B, C)
	s.forget(A)
	s.expectPath(logCut, 2)
	page := s.hosts[A].node.ServeLog(fromOldCopy.Page, true).Page
	s.expect(page.Gone && len(page.Entries) == 0, "an old copy is sent %+v", page)
}
