package bench

import (
	"context"
	"fmt"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/coord/sim/procs"
)

// batchSize is the puts in a transaction where many keys are written. It divides every count of keys.
const batchSize = 125

// keyBytes is the length of a keyName.
const keyBytes = 32

func keyName(number int) string { return lockName("key", number) }

// keyClients is etcd's client for each node, whichever the system. Callers share them.
type keyClients []*clientv3.Client

// of is the client of the i-th caller, or of one caller's i-th call.
func (k keyClients) of(i int) *clientv3.Client { return k[i%len(k)] }

// connectKeys returns a connected client for each of the nodes.
func (t *trial) connectKeys(ctx context.Context, nodes []int) (keyClients, error) {
	var clients keyClients
	for _, node := range nodes {
		client, err := t.DialKeys(node)
		if err != nil {
			return nil, err
		}
		clients, t.closers = append(clients, client), append(t.closers, client)
		// A new Rubicon node refuses keys until it has heard from every voter, and the first write raises the rules.
		err = contender.Insist(ctx, trialLimit, func(ctx context.Context) error { return put(ctx, client, "connected") })
		if err != nil {
			return nil, fmt.Errorf("the first put on node %d: %w", node+1, err)
		}
	}
	return clients, nil
}

// keyCall is put or get.
type keyCall func(ctx context.Context, client *clientv3.Client, key string) error

func put(ctx context.Context, client *clientv3.Client, key string) error {
	_, err := client.Put(ctx, key, value)
	return err
}

// get is linearizable, and fails unless it finds what put wrote.
func get(ctx context.Context, client *clientv3.Client, key string) error {
	answer, err := client.Get(ctx, key)
	if err == nil && (len(answer.Kvs) != 1 || string(answer.Kvs[0].Value) != value) {
		err = fmt.Errorf("a get of %s found %v", key, answer.Kvs)
	}
	return err
}

// putBatch writes the keys from that number on in one transaction.
func putBatch(ctx context.Context, client *clientv3.Client, first int) error {
	puts := make([]clientv3.Op, batchSize)
	for i := range puts {
		puts[i] = clientv3.OpPut(keyName(first+i), value)
	}
	_, err := client.Txn(ctx).Then(puts...).Commit()
	return err
}

// callers returns n that each use a key of their own.
func (k keyClients) callers(n int, do keyCall) []acquire {
	callers := make([]acquire, n)
	for i := range callers {
		client, key := k.of(i), keyName(i)
		callers[i] = call(func(ctx context.Context) error { return do(ctx, client, key) })
	}
	return callers
}

// rover returns one caller that takes each call to the next node.
func (k keyClients) rover(do keyCall) []acquire {
	calls, key := 0, keyName(0)
	return []acquire{call(func(ctx context.Context) error {
		calls++
		return do(ctx, k.of(calls), key)
	})}
}

// putThenGet is in this order, so that there is something to get.
var putThenGet = []struct {
	name string
	do   keyCall
}{{"Put", put}, {"Get", get}}

func (b *bench) keyThroughput(ctx context.Context) (result, error) {
	found, err := b.compare(ctx, contender.Options{Keys: true}, func(ctx context.Context, t *trial, into figures) error {
		clients, err := t.connectKeys(ctx, firstNodes(localNodes))
		if err != nil {
			return err
		}
		for _, c := range putThenGet {
			speed := figures{}
			if err := t.measureCost(ctx, clients.callers(t.Clients, c.do), t.Span, speed); err != nil {
				return err
			}
			for name, values := range speed {
				into.add(c.name+name, values...)
			}
		}
		return nil
	})
	r := result{
		title:  "Puts and gets",
		method: fmt.Sprintf("%d callers share one connection to each node, and each writes, then reads, a key of its own.", b.Clients),
		table:  sideBySide(),
	}
	for _, c := range putThenGet {
		r.table = append(r.table, found.row(c.name+"s/s", c.name+rate), found.row(c.name+" p99, ms", c.name+p99),
			found.row("Processor time per "+strings.ToLower(c.name)+" and node, µs", c.name+cpu))
		r.summary = append(r.summary, found.headline(fmt.Sprintf("%ss a second, %d callers", c.name, b.Clients), c.name+rate))
	}
	return r, err
}

func (b *bench) keyLatency(ctx context.Context) (result, error) {
	r := result{title: "One caller with one key", method: "p50 in ms. Each call goes to the next node.", table: sideBySide()}
	for _, delay := range []time.Duration{0, slowDisk} {
		found, err := b.compare(ctx, contender.Options{Keys: true, SyncDelay: delay}, measureRover)
		if err != nil {
			return result{}, err
		}
		for _, c := range putThenGet {
			label := c.name
			if delay == 0 {
				r.summary = append(r.summary, found.headline("One caller's "+strings.ToLower(c.name)+", ms", c.name))
			} else {
				label += fmt.Sprintf(", with %s added to each sync", delay)
			}
			r.table = append(r.table, found.row(label, c.name))
		}
	}
	return r, nil
}

func measureRover(ctx context.Context, t *trial, into figures) error {
	clients, err := t.connectKeys(ctx, firstNodes(localNodes))
	if err != nil {
		return err
	}
	for _, c := range putThenGet {
		// A median needs no warm-up: it ignores the first few of hundreds of calls.
		w, err := startLoad(ctx, clients.rover(c.do)).observe(t.Span / 2)
		if err != nil {
			return err
		}
		into.add(c.name, w.calls().Median())
	}
	return nil
}

func (b *bench) keyFailover(ctx context.Context) (result, error) {
	r := result{
		title: "Keys when the worst node fails",
		method: fmt.Sprintf("The longest put of %d callers on two nodes when the third fails, on which as many write the same keys. "+
			"For both systems a put is sent again after %s.", pauseClients, pausePatience),
		table: sideBySide(),
	}
	for _, c := range []struct {
		how    string
		strike fault
	}{{"killed", (*procs.Process).Kill}, {"frozen", (*procs.Process).Pause}} {
		found, err := b.compare(ctx, contender.Options{Keys: true}, measureKeyFault(c.strike))
		if err != nil {
			return result{}, err
		}
		r.table = append(r.table, found.row("Node "+c.how+", ms", longest))
		r.summary = append(r.summary, found.headline("A node is "+c.how+": longest put, ms", longest))
	}
	return r, nil
}

func measureKeyFault(strike fault) measurement {
	insist := func(ctx context.Context, client *clientv3.Client, key string) error {
		return contender.Insist(ctx, pausePatience, func(ctx context.Context) error { return put(ctx, client, key) })
	}
	return func(ctx context.Context, t *trial, into figures) error {
		clients, err := t.connectKeys(ctx, append(t.followers(), t.leader))
		if err != nil {
			return err
		}
		survivors, doomed := clients[:2], clients[2:]
		startLoad(ctx, doomed.callers(pauseClients, put)) // ends with its node, or with the trial
		l := startLoad(ctx, survivors.callers(pauseClients, insist))
		if err := l.keepUp(t.WarmUp); err != nil {
			return err
		}
		return t.measurePause(l, strike, into)
	}
}
