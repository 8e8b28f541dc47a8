package coord_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord"
	"rubicon/coord/api"
)

var newFixture = flag.String("new-fixture", "", "write the data of this release into `testdata/formatN`, which must not exist")

var dataFiles = []string{"history.db", "state.db", "history.tail"}

// A fixture is a data directory and a backup that a release has written, with what they hold.
const (
	fixtureBackup = "backup"
	fixtureLocks  = "locks.json"
)

func serve(t *testing.T, dir string) (*coord.Node, *rubicon.Client) {
	t.Helper()
	node, err := coord.Start(coord.Config{DataDir: dir, Listen: "127.0.0.1:0"})
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	must(t, node.WaitReady(bounded(t)))
	return node, clientAt(t, node.Addr())
}

// timeless lists all locks, without what changes as time passes.
func timeless(t *testing.T, client *rubicon.Client) []rubicon.LockInfo {
	t.Helper()
	page, err := client.List(bounded(t), "")
	must(t, err)
	for _, lock := range page.Locks {
		for _, claims := range [][]rubicon.Claim{lock.Holders, lock.Waiters} {
			for i := range claims {
				claims[i].Age, claims[i].ExpiresIn = 0, 0
			}
		}
	}
	return page.Locks
}

func TestTheDataOfEveryReleaseOpensWhole(t *testing.T) {
	if *newFixture != "" {
		writeFixture(t, *newFixture)
	}
	fixtures, err := filepath.Glob("testdata/format*")
	if err != nil || len(fixtures) == 0 {
		t.Fatalf("there is no fixture (%v)", err)
	}
	for _, fixture := range fixtures {
		var want []rubicon.LockInfo
		listing, err := os.ReadFile(filepath.Join(fixture, fixtureLocks))
		must(t, err)
		must(t, json.Unmarshal(listing, &want))

		copied, restored := t.TempDir(), t.TempDir()
		unpackData(t, fixture, copied)
		must(t, coord.Restore(bytes.NewReader(unpack(t, fixture, fixtureBackup)), restored, 0))
		for _, dir := range []string{copied, restored} {
			_, client := serve(t, dir)
			if got := timeless(t, client); !reflect.DeepEqual(got, want) {
				t.Fatalf("%s holds\n%+v\nwant\n%+v", fixture, got, want)
			}
			wantKeysOf(t, fixture, client, dir == restored)
			wantQueueToMove(t, client, "journal/queue")
			wantQueueToMove(t, client, "checkpoint/queue")
		}
	}
}

func wantQueueToMove(t *testing.T, client *rubicon.Client, name string) {
	t.Helper()
	before := show(t, client, name)
	_, err := client.RevokeLease(bounded(t), before.Holders[0].Lease)
	must(t, err)
	if next := show(t, client, name).Holders[0]; next.ID != before.Waiters[0].ID || next.Token <= before.Holders[0].Token {
		t.Errorf("%+v came after %+v", next, before)
	}
}

func unpackData(t *testing.T, fixture, dir string) {
	t.Helper()
	for _, name := range dataFiles {
		must(t, os.WriteFile(filepath.Join(dir, name), unpack(t, fixture, name), 0o600))
	}
}

func unpack(t *testing.T, fixture, name string) []byte {
	t.Helper()
	packed, err := os.ReadFile(filepath.Join(fixture, name+".gz"))
	must(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	content, err := io.ReadAll(r)
	must(t, err)
	return content
}

func pack(t *testing.T, fixture, name string, content []byte) {
	t.Helper()
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(content)
	must(t, err)
	must(t, w.Close())
	must(t, os.WriteFile(filepath.Join(fixture, name+".gz"), packed.Bytes(), 0o644))
}

// writeFixture has every kind of hold and key once in the checkpoint, which a restore makes, and once in the journal.
func writeFixture(t *testing.T, fixture string) {
	must(t, os.Mkdir(fixture, 0o755))
	var backup bytes.Buffer
	_, client := serve(t, t.TempDir())
	useEverything(t, client, "checkpoint/")
	useKeys(t, client, "checkpoint/")
	_, err := client.Backup(bounded(t), &backup)
	must(t, err)

	dir := t.TempDir()
	must(t, coord.Restore(&backup, dir, 0))
	node, client := serve(t, dir)
	useEverything(t, client, "journal/")
	writeKeys(t, fixture, client, useKeys(t, client, "journal/"))
	backup.Reset()
	_, err = client.Backup(bounded(t), &backup)
	must(t, err)
	listing, err := json.MarshalIndent(timeless(t, client), "", " ")
	must(t, err)
	must(t, node.Close())

	must(t, os.WriteFile(filepath.Join(fixture, fixtureLocks), listing, 0o644))
	pack(t, fixture, fixtureBackup, backup.Bytes())
	for _, name := range dataFiles {
		content, err := os.ReadFile(filepath.Join(dir, name))
		must(t, err)
		pack(t, fixture, name, content)
	}
}

func useEverything(t *testing.T, client *rubicon.Client, prefix string) {
	ctx, owner := bounded(t), rubicon.WithOwner("fixture")
	month := rubicon.WithTTL(api.MaxTTL)
	lease, err := client.GrantLease(ctx, api.MaxTTL)
	must(t, err)
	_, err = client.RenewLease(ctx, lease.Lease)
	must(t, err)
	_, err = client.Acquire(ctx, prefix+"first", owner, rubicon.WithLeaseID(lease.Lease), rubicon.WithNames(prefix+"zweiter ü"))
	must(t, err)
	for i := range 2 {
		take(t, client, prefix+"shared", owner, month, rubicon.Shared())
		take(t, client, prefix+"semaphore", owner, month, rubicon.WithLimit(3), rubicon.WithValue(fmt.Sprint("seat ", i)))
	}
	_, err = client.Update(ctx, prefix+"updated", take(t, client, prefix+"updated", owner, month), "new")
	must(t, err)
	_, err = client.Release(ctx, prefix+"released", take(t, client, prefix+"released"))
	must(t, err)
	take(t, client, prefix+"forced")
	_, err = client.ForceRelease(ctx, prefix+"forced")
	must(t, err)
	take(t, client, prefix+"expired", rubicon.WithTTL(api.MinTTL))
	_, err = client.Acquire(ctx, prefix+"expired", owner, month, rubicon.WithWait(time.Minute))
	must(t, err)
	take(t, client, prefix+"queue", owner, month)
	queueUp(t, client, prefix+"queue", 1, owner, month)
}
