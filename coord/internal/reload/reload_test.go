package reload

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

type subject struct {
	*Follower
	loads []string
	log   strings.Builder
}

func open(t *testing.T, path string) *subject {
	t.Helper()
	s := &subject{}
	var err error
	s.Follower, err = Open(Config{
		Files: []File{{"--file", path}}, Loaded: "loaded", Kept: "kept", Log: slog.New(slog.NewTextHandler(&s.log, nil)),
		Load: func(contents [][]byte) ([]slog.Attr, error) {
			if string(contents[0]) == "bad" {
				return nil, errors.New("it is bad")
			}
			s.loads = append(s.loads, string(contents[0]))
			return nil, nil
		},
	})
	must(t, err)
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestOnlyASoundAndSettledFileIsLoaded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte("first"), 0o600))
	s := open(t, path)
	for _, step := range []struct {
		content string
		looks   int
	}{{"half", 1}, {"", 3}, {"bad", 3}, {"missing", 3}, {"second", 3}} {
		must(t, os.WriteFile(path, []byte(step.content), 0o600))
		if step.content == "missing" {
			must(t, os.Remove(path))
		}
		for range step.looks {
			s.look(ifSettled)
		}
	}
	s.look(always)
	if !slices.Equal(s.loads, []string{"first", "second", "second"}) || strings.Count(s.log.String(), "msg=kept") != 3 {
		t.Errorf("loaded %q, and logged:\n%s", s.loads, &s.log)
	}
}

func TestAPipeIsReadOnceEvenIfItIsOpenedAgain(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("there is no /dev/fd")
	}
	reader, writer, err := os.Pipe()
	must(t, err)
	defer reader.Close()
	_, err = writer.WriteString("piped")
	must(t, errors.Join(err, writer.Close()))
	for range 2 {
		s := open(t, fmt.Sprint("/dev/fd/", reader.Fd()))
		for _, when := range []urgency{ifSettled, ifSettled, ifChanged, always} {
			s.look(when)
		}
		if log := s.log.String(); !slices.Equal(s.loads, []string{"piped"}) || strings.Contains(log, "WARN") || !strings.Contains(log, "only once") {
			t.Errorf("loaded %q, and logged:\n%s", s.loads, log)
		}
	}
}
