package bench

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"rubicon/cmd/lab/internal/contender"
)

func (b *bench) keyPressure(ctx context.Context) (result, error) {
	table, _, err := b.bear(ctx, "Calls/s", []pressure{
		{"Puts", contender.Options{Keys: true}, putFlatOut},
		{"Puts that the quota refuses", contender.Options{Keys: true, RubiconArgs: []string{"--key-quota", strconv.Itoa(b.Quota)}}, putPastQuota},
	})
	return result{
		title: "Leases beside a busy or full space",
		method: fmt.Sprintf("For %s, %d callers write one space as fast as they can, while a client of each node holds a lock with a TTL of %s. "+
			"In the second row new keys have first filled a quota of %d MiB.", b.HoldSpan, b.Clients, b.TTL, b.Quota>>20),
		table: table,
	}, err
}

func putFlatOut(ctx context.Context, t *trial) (float64, error) {
	clients, err := t.connectKeys(ctx, firstNodes(localNodes))
	if err != nil {
		return 0, err
	}
	w, err := startLoad(ctx, clients.callers(t.Clients, put)).observe(t.HoldSpan)
	return w.rate(), err
}

// putPastQuota returns the refusals a second.
func putPastQuota(ctx context.Context, t *trial) (float64, error) {
	clients, err := t.connectKeys(ctx, firstNodes(localNodes))
	var keys, refused atomic.Int64
	for err == nil {
		err = putBatch(ctx, clients[0], int(keys.Add(batchSize)-batchSize))
	}
	if !errors.Is(err, rpctypes.ErrNoSpace) {
		return 0, err
	}
	began := time.Now()
	_, err = startLoad(ctx, clients.callers(t.Clients, func(ctx context.Context, client *clientv3.Client, _ string) error {
		err := put(ctx, client, keyName(int(keys.Add(1))))
		if errors.Is(err, rpctypes.ErrNoSpace) {
			refused.Add(1)
			return nil
		}
		return err
	})).observe(t.HoldSpan)
	return float64(refused.Load()) / time.Since(began).Seconds(), err
}
