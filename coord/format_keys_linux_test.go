package coord_test

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

const fixtureKeys = "keys.json"

var fixtureSpaces = []string{api.DefaultSpace, "other"}

// storedSpace is a space at its last revision, and its events after the revision Since.
type storedSpace struct {
	Page   rubicon.KeyPage    `json:"page"`
	Since  int64              `json:"since"`
	Events []rubicon.KeyEvent `json:"events"`
}

func readSpace(t *testing.T, space *rubicon.Space, since int64) storedSpace {
	t.Helper()
	page, err := space.List(bounded(t), "")
	must(t, err)
	stored := storedSpace{Page: page, Since: since}
	for change, err := range space.WatchPrefix(bounded(t), "", rubicon.AfterRevision(since), rubicon.WithPrevious()) {
		must(t, err)
		if stored.Events = append(stored.Events, change.Events...); change.Revision >= page.Revision {
			break
		}
	}
	return stored
}

// wantKeysOf compares a node with a fixture. One from before keys has none, and takes them.
func wantKeysOf(t *testing.T, fixture string, client *rubicon.Client, restored bool) {
	t.Helper()
	want := map[string]storedSpace{}
	if text, err := os.ReadFile(filepath.Join(fixture, fixtureKeys)); !errors.Is(err, fs.ErrNotExist) {
		must(t, err)
		must(t, json.Unmarshal(text, &want))
	}
	for _, name := range fixtureSpaces {
		space, want := client.Space(name), want[name]
		page, err := space.List(bounded(t), "")
		must(t, err)
		if !slices.Equal(page.Keys, want.Page.Keys) {
			t.Fatalf("%s has in %s\n%+v\nwant\n%+v", fixture, name, page.Keys, want.Page.Keys)
		}
		if restored && page.Revision <= max(want.Page.Revision, 1) {
			t.Errorf("%s is restored at revision %d, and was at %d", fixture, page.Revision, want.Page.Revision)
		}
		if want.Events != nil {
			if got := readSpace(t, space, want.Since); restored && got.Events != nil || !restored && !reflect.DeepEqual(got, want) {
				t.Errorf("%s (restored: %v) has the history\n%+v\nand had\n%+v", fixture, restored, got, want)
			}
		}
		if revision, err := space.Put(bounded(t), "new", ""); err != nil || revision != page.Revision+1 {
			t.Errorf("in %s, a put after revision %d gives %d (%v)", fixture, page.Revision, revision, err)
		}
	}
	for _, name := range fixtureSpaces {
		wantKeysToGoWithTheirLeases(t, client, client.Space(name))
	}
}

func wantKeysToGoWithTheirLeases(t *testing.T, client *rubicon.Client, space *rubicon.Space) {
	t.Helper()
	page, err := space.List(bounded(t), "")
	must(t, err)
	for _, entry := range page.Keys {
		if entry.Lease == "" {
			continue
		}
		_, err := client.RevokeLease(bounded(t), entry.Lease)
		must(t, err)
		if left, err := space.Get(bounded(t), entry.Key); !errors.Is(err, rubicon.ErrNotFound) {
			t.Errorf("%+v has outlived its lease (%v)", left, err)
		}
	}
}

// useKeys writes in every way, and returns the revision of each space before that.
func useKeys(t *testing.T, client *rubicon.Client, prefix string) map[string]int64 {
	ctx, since := bounded(t), map[string]int64{}
	for _, name := range fixtureSpaces {
		space := client.Space(name)
		page, err := space.List(ctx, "")
		must(t, err)
		since[name] = page.Revision
		lease, err := client.GrantLease(ctx, api.MaxTTL)
		must(t, err)
		for _, pair := range [][2]string{{"text ü", "old"}, {"text ü", "new"}, {"bytes\xff", "\x00\xfe"}, {"empty", ""}, {"gone/1", "1"}, {"gone/2", "2"}} {
			_, err := space.Put(ctx, prefix+pair[0], pair[1])
			must(t, err)
		}
		_, err = space.Put(ctx, prefix+"leased", name, rubicon.OnLease(lease.Lease))
		must(t, err)
		_, err = space.Add(ctx, "counter", 7)
		must(t, err)
		_, err = space.DeletePrefix(ctx, prefix+"gone/")
		must(t, err)
	}
	return since
}

func writeKeys(t *testing.T, fixture string, client *rubicon.Client, since map[string]int64) {
	spaces := map[string]storedSpace{}
	for name, revision := range since {
		spaces[name] = readSpace(t, client.Space(name), revision)
	}
	text, err := json.MarshalIndent(spaces, "", " ")
	must(t, err)
	must(t, os.WriteFile(filepath.Join(fixture, fixtureKeys), text, 0o644))
}
