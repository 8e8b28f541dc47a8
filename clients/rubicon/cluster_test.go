package rubicon_test

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"

	"rubicon/clients/rubicon"
	"rubicon/coord/sim/procs"
)

func TestStatusAndBackup(t *testing.T) {
	ctx, name := begin(t)
	client := dial(t)
	wantEqual(t, "members", len(must(client.Status(ctx))(t).Members), 3)
	must(client.Lock(ctx, name))(t)
	var backup bytes.Buffer
	size := must(client.Backup(ctx, &backup))(t)
	wantEqual(t, "size", size, int64(backup.Len()))
	wantEqual(t, "the backup has the lock", bytes.Contains(backup.Bytes(), []byte(name)), true)

	full := errors.New("the disk is full")
	reader, writer := io.Pipe()
	check(t, reader.CloseWithError(full))
	wantError(t, errOf(client.Backup(ctx, writer)), full)
}

func TestMemberChangesAndReadsWithoutAMajority(t *testing.T) {
	ctx, name := begin(t)
	cluster := procs.StartTest(t, procs.Options{Nodes: 1})
	client := dial(t, cluster.Endpoints()...)
	grant := must(client.Acquire(ctx, name, rubicon.WithTTL(longTTL)))(t)
	join := func(name string) *procs.Node {
		node := must(cluster.Join(name))(t)
		eventually(t, name+" has joined", func() bool {
			return slices.ContainsFunc(must(client.Status(ctx))(t).Members, func(m rubicon.Member) bool { return m.Name == name })
		})
		return node
	}
	wantVoters := func(view rubicon.Cluster, want ...string) {
		t.Helper()
		var voters []string
		for _, member := range view.Members {
			if member.Voter {
				voters = append(voters, member.Name)
			}
		}
		if slices.Sort(voters); !slices.Equal(voters, want) {
			t.Fatalf("the voters are %v, want %v", voters, want)
		}
	}
	join("x")
	wantVoters(must(client.AddMember(ctx, "x"))(t), "n1", "x")
	join("y")
	wantVoters(must(client.ReplaceMember(ctx, "x", "y"))(t), "n1", "y")
	wantVoters(must(client.RemoveMember(ctx, "y"))(t), "n1")
	last := join("z")
	must(client.AddMember(ctx, "z"))(t)

	last.Kill()
	eventually(t, "the status shows the outage", func() bool { return !must(client.Status(ctx))(t).Ready })
	wantEqual(t, "stale holder", must(client.Show(ctx, name, rubicon.Stale()))(t).Holders[0].Token, grant.Token)
	watching := follow(ctx, client.Watch(ctx, name))
	wantError(t, errOf(client.Lock(ctx, name)), rubicon.ErrUnavailable)
	wantError(t, watching.end(t), rubicon.ErrUnavailable)
}
