package chaos

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"rubicon/coord/api"
	"rubicon/coord/sim/keycheck"
)

const (
	// etcdPatience is how long a call may take. It has no request id, so it is not repeated.
	etcdPatience = 2500 * time.Millisecond
	// etcdUpkeep is how often the client learns the nodes, dials those that were down, and asks for a watch's progress.
	etcdUpkeep = 300 * time.Millisecond
)

// etcdDoor is etcd's Go client, which spreads its calls over all nodes.
type etcdDoor struct {
	client  *clientv3.Client
	targets func() []target
	fail    func(error)
}

func etcdEndpoints(targets []target) (endpoints []string) {
	for _, node := range targets {
		endpoints = append(endpoints, node.etcdAddress)
	}
	return endpoints
}

func dialEtcd(targets func() []target, fail func(error)) (*etcdDoor, error) {
	redial := grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: etcdUpkeep, MaxDelay: etcdUpkeep, Multiplier: 1}, MinConnectTimeout: etcdPatience}
	client, err := clientv3.New(clientv3.Config{
		Endpoints: etcdEndpoints(targets()), Logger: zap.NewNop(), DialOptions: []grpc.DialOption{grpc.WithConnectParams(redial), grpc.WithNoProxy()},
	})
	return &etcdDoor{client, targets, fail}, err
}

// keepUp follows changes of the members until ctx ends, and then closes the client.
func (d *etcdDoor) keepUp(ctx context.Context) {
	for sleep(ctx, etcdUpkeep) {
		if endpoints := etcdEndpoints(d.targets()); !slices.Equal(endpoints, d.client.Endpoints()) {
			d.client.SetEndpoints(endpoints...)
		}
	}
	_ = d.client.Close() // it reports that it was cancelled
}

func (d *etcdDoor) call(ctx context.Context, c *keycheck.Call) {
	ctx, cancel := context.WithTimeout(ctx, etcdPatience)
	defer cancel()
	switch err := d.send(ctx, c); {
	case err == nil:
	case errors.Is(err, rpctypes.ErrCompacted):
		c.Code = api.CodeCompacted
	case errors.Is(err, rpctypes.ErrLeaseNotFound):
		c.Code = api.CodeLeaseGone
	default:
		c.Code = api.CodeUnknown
		if unexcusedByEtcd(err) != nil {
			d.fail(fmt.Errorf("etcd's client got for %v: %w", c, err))
		}
	}
}

// unexcusedByEtcd drops the errors that faults may rightly cause.
func unexcusedByEtcd(err error) error {
	code := status.Code(err)
	if known, ok := errors.AsType[rpctypes.EtcdError](err); ok {
		code = known.Code()
	}
	if slices.Contains([]codes.Code{codes.Unavailable, codes.DeadlineExceeded, codes.Canceled}, code) ||
		errors.Is(err, rpctypes.ErrTooManyRequests) || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func etcdLease(id string) clientv3.LeaseID {
	number, _ := strconv.ParseInt(id, 10, 64) // none is 0
	return clientv3.LeaseID(number)
}

func (d *etcdDoor) send(ctx context.Context, c *keycheck.Call) error {
	switch c.Kind {
	case keycheck.Compact:
		_, err := d.client.Compact(ctx, c.Revision)
		return err
	case keycheck.Grant:
		granted, err := d.client.Grant(ctx, 1)
		if err == nil {
			c.Lease, c.TTL = fmt.Sprint(int64(granted.ID)), time.Duration(granted.TTL)*time.Second
		}
		return err
	case keycheck.Renew:
		_, err := d.client.KeepAliveOnce(ctx, etcdLease(c.Lease))
		return err
	case keycheck.Revoke:
		_, err := d.client.Revoke(ctx, etcdLease(c.Lease))
		return err
	case keycheck.Show:
		left, err := d.client.TimeToLive(ctx, etcdLease(c.Lease))
		if err == nil && left.GrantedTTL == 0 {
			return rpctypes.ErrLeaseNotFound
		}
		return err
	}
	if c.Kind != keycheck.Txn && len(c.Request.If) == 0 {
		return d.sendAlone(ctx, c)
	}
	return d.transact(ctx, c)
}

func (d *etcdDoor) sendAlone(ctx context.Context, c *keycheck.Call) error {
	got, err := d.client.Do(ctx, etcdOps(c.Request.Then)[0])
	switch {
	case err != nil:
	case got.Put() != nil:
		c.Took(got.Put().Header.Revision, api.TxnResult{})
	case got.Del() != nil:
		c.Took(got.Del().Header.Revision, api.TxnResult{Deleted: &got.Del().Deleted})
	default:
		c.Took(got.Get().Header.Revision, rangeResult(c.Op().Get, got.Get().Kvs))
	}
	return err
}

func (d *etcdDoor) transact(ctx context.Context, c *keycheck.Call) error {
	got, err := d.client.Txn(ctx).If(etcdConditions(c.Request.If)...).Then(etcdOps(c.Request.Then)...).Else(etcdOps(c.Request.Else)...).Commit()
	if err != nil {
		return err
	}
	branch := c.Request.Else
	if got.Succeeded {
		branch = c.Request.Then
	}
	if len(got.Responses) != len(branch) {
		return fmt.Errorf("%d results for %d operations", len(got.Responses), len(branch))
	}
	c.Answer = api.Txn{Revision: got.Header.Revision, Succeeded: got.Succeeded}
	for i, response := range got.Responses {
		result := api.TxnResult{Deleted: new(response.GetResponseDeleteRange().GetDeleted())}
		if read := branch[i].Get; read != nil {
			result = rangeResult(read, response.GetResponseRange().GetKvs())
		}
		c.Answer.Results = append(c.Answer.Results, result)
	}
	return nil
}

func etcdConditions(conditions []api.Condition) (out []clientv3.Cmp) {
	for _, c := range conditions {
		switch {
		case c.Exists != nil && *c.Exists:
			out = append(out, clientv3.Compare(clientv3.CreateRevision(c.Key), ">", 0))
		case c.Exists != nil:
			out = append(out, clientv3.Compare(clientv3.CreateRevision(c.Key), "=", 0))
		case c.Value != nil:
			out = append(out, clientv3.Compare(clientv3.Value(c.Key), "=", *c.Value))
		case c.Version != nil:
			out = append(out, clientv3.Compare(clientv3.Version(c.Key), "=", *c.Version))
		default:
			out = append(out, clientv3.Compare(clientv3.ModRevision(c.Key), "=", *c.ModRevision))
		}
	}
	return out
}

func etcdOps(ops []api.TxnOp) (out []clientv3.Op) {
	for _, op := range ops {
		switch {
		case op.Put != nil:
			out = append(out, clientv3.OpPut(op.Put.Key, *op.Put.Value, clientv3.WithLease(etcdLease(op.Put.Lease))))
		case op.Delete != nil && op.Delete.Key != "":
			out = append(out, clientv3.OpDelete(op.Delete.Key))
		case op.Delete != nil:
			out = append(out, clientv3.OpDelete(op.Delete.Prefix, clientv3.WithPrefix()))
		case op.Get.Key != "":
			out = append(out, clientv3.OpGet(op.Get.Key))
		case op.Get.Stale:
			out = append(out, clientv3.OpGet(op.Get.Prefix, clientv3.WithPrefix(), clientv3.WithSerializable()))
		default:
			out = append(out, clientv3.OpGet(op.Get.Prefix, clientv3.WithPrefix(), clientv3.WithRev(op.Get.Revision)))
		}
	}
	return out
}

func entryOf(kv *mvccpb.KeyValue) api.KeyEntry {
	return api.KeyEntry{Key: string(kv.Key), Value: string(kv.Value), CreateRevision: kv.CreateRevision, ModRevision: kv.ModRevision, Version: kv.Version}
}

func rangeResult(read *api.GetKeysRequest, kvs []*mvccpb.KeyValue) (result api.TxnResult) {
	if read.Key != "" && len(kvs) == 1 {
		return api.TxnResult{Entry: new(entryOf(kvs[0]))}
	}
	for _, kv := range kvs {
		result.Keys = append(result.Keys, entryOf(kv))
	}
	return result
}

// watch lists and then watches, and does so again after a compaction, as programs written for etcd do.
func (d *etcdDoor) watch(ctx context.Context, prefix string, after int64, tell func(api.KeyWatchMessage)) error {
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	watcher := clientv3.NewWatcher(d.client)
	defer func() { _ = watcher.Close() }()
	for list := after == 0; ; list = true {
		if list {
			got, err := d.client.Get(ctx, prefix, clientv3.WithPrefix())
			if err != nil {
				return unexcusedByEtcd(err)
			}
			keys := rangeResult(&api.GetKeysRequest{}, got.Kvs).Keys
			tell(api.KeyWatchMessage{Type: api.WatchState, Revision: got.Header.Revision, Keys: keys, Reset: after > 0})
			after = got.Header.Revision
		}
		if err := relay(ctx, watcher, prefix, after, tell); !errors.Is(err, rpctypes.ErrCompacted) {
			return unexcusedByEtcd(err)
		}
	}
}

func relay(ctx context.Context, watcher clientv3.Watcher, prefix string, after int64, tell func(api.KeyWatchMessage)) error {
	responses := watcher.Watch(ctx, prefix, clientv3.WithPrefix(), clientv3.WithRev(after+1))
	for upkeep := time.Tick(etcdUpkeep); ; {
		select {
		case <-upkeep:
			_ = watcher.RequestProgress(ctx) // a failure also ends the watch
		case got, open := <-responses:
			if !open || got.Err() != nil {
				return got.Err()
			}
			message := api.KeyWatchMessage{Type: api.WatchProgress, Revision: got.Header.Revision}
			for _, e := range got.Events {
				event := api.KeyEvent{Kind: api.EventPut, KeyEntry: entryOf(e.Kv)}
				if e.Type == clientv3.EventTypeDelete {
					event.Kind = api.EventDeleted
				}
				message.Type, message.Revision, message.Events = api.WatchEvents, e.Kv.ModRevision, append(message.Events, event)
			}
			tell(message)
		}
	}
}
