package bench

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const (
	// bulkWriters send transactions at once where many keys are written.
	bulkWriters = 12
	listPage    = 10_000
	soakKeys    = 1000
	// probeEvery is how often each prober calls. A stall that is longer cannot fall between two calls.
	probeEvery = 10 * time.Millisecond
	// checkpointPoll is how often a node is asked whether it has finished a checkpoint.
	checkpointPoll = 100 * time.Millisecond
)

// store is a growing number of keys in one space.
type store struct {
	*trial
	clients keyClients
	probers []acquire
	keys    int
}

// chores are work on the whole store, which must not stall other calls.
var chores = []struct {
	name string
	// overwritten is the percentage of the keys that are written again beforehand.
	overwritten int
	do          func(*store, context.Context) error
}{
	{"nothing else", 0, (*store).rest},
	{"a listing of everything", 0, (*store).listAll},
	{"a digest and a backup", 0, (*store).backUp},
	{"a checkpoint, forced by large puts", 0, (*store).forceCheckpoint},
	{"a compaction, after a fifth were overwritten", 20, (*store).compact},
}

func (b *bench) keyScale(ctx context.Context) (result, error) {
	steps := newStepTable("Keys", report.Count(b.FewKeys), report.Count(10*b.FewKeys))
	b.limit = bulkLimit
	err := b.try(ctx, contender.Rubicon, contender.Options{Keys: true}, func(ctx context.Context, t *trial) error {
		s, err := newStore(ctx, t)
		if err != nil {
			return err
		}
		if err := s.measureAt(ctx, t.FewKeys, steps.before); err != nil {
			return err
		}
		return s.measureAt(ctx, 10*t.FewKeys, steps.after)
	})
	steps.row("Live heap ÷ the bytes of keys and values", heap)
	steps.row("Resident memory per node, MB", resident)
	steps.row("Data directory, MB", disk)
	steps.row("Puts/s", rate)
	steps.row("Processor time per put and node, µs", cpu)
	for _, c := range chores {
		steps.row("Longest call during "+c.name+", ms", c.name)
	}
	steps.row("Killed and started again: ready after, s", restart)
	return result{
		title: "Many keys",
		method: fmt.Sprintf("One space on one cluster; ranges are over its nodes or over the rounds. %d callers overwrite keys at random. "+
			"For the longest calls, measured once, each node is sent a put, a get and a lock cycle every %s.", b.HotClients, probeEvery),
		table: steps.Table,
	}, err
}

func newStore(ctx context.Context, t *trial) (*store, error) {
	clients, err := t.connectKeys(ctx, firstNodes(localNodes))
	if err != nil {
		return nil, err
	}
	sessions, err := t.connect(ctx, crowd{size: localNodes, nodes: firstNodes(localNodes)})
	probers := slices.Concat(clients.callers(localNodes, put), clients.callers(localNodes, get), habit(ownLock).of(sessions))
	return &store{trial: t, clients: clients, probers: probers}, err
}

func (s *store) measureAt(ctx context.Context, keys int, into figures) error {
	if err := s.write(ctx, s.keys, keys); err != nil {
		return fmt.Errorf("writing %d keys: %w", keys, err)
	}
	s.keys = keys
	if err := s.measureSize(ctx, into); err != nil {
		return err
	}
	overwriters := s.clients.callers(s.HotClients, func(ctx context.Context, client *clientv3.Client, _ string) error {
		return put(ctx, client, keyName(rand.IntN(keys)))
	})
	for range s.Rounds {
		if err := s.measureCost(ctx, overwriters, s.Span/2, into); err != nil {
			return err
		}
	}
	for _, c := range chores {
		if err := s.write(ctx, 0, keys*c.overwritten/100); err != nil {
			return err
		}
		l := startPaced(ctx, s.probers, probeEvery)
		choreErr := cmp.Or(c.do(s, ctx), l.keepUp(0))
		w, err := l.stop(0)
		if err := cmp.Or(choreErr, err); err != nil {
			return fmt.Errorf("during %s: %w", c.name, err)
		}
		into.add(c.name, w.calls().Max())
	}
	if err := s.measureRestarts(ctx, into); err != nil {
		return err
	}
	return s.listAll(ctx) // nothing is lost
}

func (s *store) write(ctx context.Context, from, to int) error {
	return forEach(ctx, (to-from)/batchSize, bulkWriters, func(ctx context.Context, i int) error {
		return putBatch(ctx, s.clients.of(i), from+i*batchSize)
	})
}

// measureSize has each node list keys, which leaves garbage and no history, until it has collected since they were all there.
func (s *store) measureSize(ctx context.Context, into figures) error {
	filled := time.Now()
	nodes := make([]gauges, localNodes)
	for i, node := range s.rubicon().Nodes {
		for nodes[i].collected.Before(filled) {
			_, err := s.clients[i].Get(ctx, keyName(0), clientv3.WithRange(keyName(min(s.keys, listPage))))
			if err == nil {
				nodes[i], err = scrapeNode(ctx, node)
			}
			if err != nil {
				return err
			}
		}
	}
	return s.addSizes(nodes, float64(s.keys*(keyBytes+len(value))), into)
}

func (s *store) rest(ctx context.Context) error { return sleep(ctx, s.Span/2) }

// listAll reads all keys, in pages of one revision.
func (s *store) listAll(ctx context.Context) error {
	var revision int64
	listed := 0
	for from := 0; from < s.keys; from += listPage {
		page, err := s.clients[0].Get(ctx, keyName(from), clientv3.WithRange(keyName(from+listPage)), clientv3.WithRev(revision))
		if err != nil {
			return err
		}
		revision, listed = cmp.Or(revision, page.Header.Revision), listed+len(page.Kvs)
	}
	if listed != s.keys {
		return fmt.Errorf("a listing found %d keys instead of %d", listed, s.keys)
	}
	return nil
}

// backUp stands for a digest too: a backup begins with a barrier, at which every node takes one.
func (s *store) backUp(ctx context.Context) error {
	client, err := s.rubiconClient(0)
	if err != nil {
		return err
	}
	if _, err := client.Backup(ctx, io.Discard); err != nil {
		return err
	}
	return s.rest(ctx)
}

// forceCheckpoint fills the journal, with one large value after another, until every node has finished a checkpoint.
func (s *store) forceCheckpoint(ctx context.Context) error {
	before, err := s.scrape(ctx)
	if err != nil {
		return err
	}
	large := strings.Repeat("v", 64<<10)
	l := startLoad(ctx, s.clients.callers(1, func(ctx context.Context, client *clientv3.Client, _ string) error {
		_, err := client.Put(ctx, "large", large)
		return err
	}))
	for i, node := range s.rubicon().Nodes {
		for now := before[i]; err == nil && now.checkpoints == before[i].checkpoints; {
			if err = sleep(l.ctx, checkpointPoll); err == nil {
				now, err = scrapeNode(ctx, node)
			}
		}
	}
	_, loadErr := l.stop(0)
	return cmp.Or(loadErr, err)
}

func (s *store) compact(ctx context.Context) error {
	answer, err := s.clients[0].Put(ctx, keyName(0), value)
	if err == nil {
		_, err = s.clients[0].Compact(ctx, answer.Header.Revision)
	}
	return cmp.Or(err, s.rest(ctx)) // the nodes free the history after they have answered
}

// soakWriters together go round and round the same keys.
func (k keyClients) soakWriters() []acquire {
	var written atomic.Int64
	return k.callers(bulkWriters, func(ctx context.Context, client *clientv3.Client, _ string) error {
		return putBatch(ctx, client, int(written.Add(batchSize))%soakKeys)
	})
}

func (b *bench) keySoak(ctx context.Context) (result, error) {
	g := newGrowth()
	var w window
	b.limit = bulkLimit
	err := b.try(ctx, contender.Rubicon, contender.Options{Keys: true}, func(ctx context.Context, t *trial) error {
		clients, err := t.connectKeys(ctx, firstNodes(localNodes))
		if err == nil {
			w, err = g.follow(t, firstNodes(localNodes), startLoad(ctx, clients.soakWriters()), t.Overwrites, batchSize)
		}
		return err
	})
	if err != nil {
		return result{}, err
	}
	return result{
		title: "Overwriting the same keys",
		method: fmt.Sprintf("%s overwrites of %s keys, %d to a transaction, came to %s a second. Nobody asks for a compaction. "+
			"Sizes are the largest node's, in one run.", report.Count(b.Overwrites), report.Count(soakKeys), batchSize, report.Number(w.rate()*batchSize)),
		table: g.table(),
		plots: []report.Plot{{Name: "overwrites", Title: "Memory and disk under overwrites", XLabel: "Thousands of overwrites", YLabel: "MB", Lines: g.lines()}},
	}, nil
}
