package port

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestDocumentedSharesAreThoseOfTheCode(t *testing.T) {
	page, err := os.ReadFile("../../../docs/limits.md")
	if err != nil {
		t.Fatal(err)
	}
	rows := [useCount]string{
		Watch: "Watch, acquire that may wait, change of members", Wait: "acquire that may wait, change of members",
		Session: "Session, backup", Backup: "backup", Call: "Any other call", Renewal: "Renewal, release, revocation",
	}
	for u, row := range rows {
		if want := fmt.Sprintf("%s | %d%% |", row, uses[u].percent); !strings.Contains(string(page), want) {
			t.Errorf("docs/limits.md lacks %q", want)
		}
	}
}
