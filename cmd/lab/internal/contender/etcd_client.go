package contender

import (
	"context"
	"errors"
	"fmt"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
	"go.uber.org/zap"
)

func dialEtcd(endpoints ...string) (*clientv3.Client, error) {
	return clientv3.New(clientv3.Config{Endpoints: endpoints, Logger: zap.NewNop()})
}

type etcdClient struct {
	*clientv3.Client
	patience time.Duration
}

func (c etcdClient) newSession(ctx context.Context) (etcdSession, error) {
	// The session would make this request itself, but under the client's context, which has no end.
	lease, err := c.Grant(ctx, int64(LeaseTTL.Seconds()))
	if err != nil {
		return etcdSession{}, err
	}
	session, err := concurrency.NewSession(c.Client, concurrency.WithLease(lease.ID))
	return etcdSession{session, c.patience}, err
}

func (c etcdClient) NewSession(ctx context.Context) (Session, error) { return c.newSession(ctx) }

func (c etcdClient) LockAlone(ctx context.Context, name string) (Unlock, error) {
	session, err := c.newSession(ctx)
	if err != nil {
		return nil, err
	}
	_, err = session.Lock(ctx, name)
	return func(context.Context) error { return session.Close() }, err
}

// Abandon writes the key that a Mutex would. A Mutex needs a session, which would renew the lease once and so end it later.
func (c etcdClient) Abandon(ctx context.Context, name string, ttl time.Duration) error {
	lease, err := c.Grant(ctx, int64(ttl.Seconds()))
	if err != nil {
		return err
	}
	if granted := time.Duration(lease.TTL) * time.Second; granted != ttl {
		return fmt.Errorf("etcd granted a TTL of %s instead of %s", granted, ttl)
	}
	_, err = c.Put(ctx, fmt.Sprintf("%s/%x", name, lease.ID), "", clientv3.WithLease(lease.ID))
	return err
}

type etcdSession struct {
	*concurrency.Session
	patience time.Duration
}

func (s etcdSession) Lock(ctx context.Context, name string) (Unlock, error) {
	mutex := concurrency.NewMutex(s.Session, name)
	return s.take(ctx, mutex.Lock, mutex.Unlock)
}

func (s etcdSession) TryLock(ctx context.Context, name string) (Unlock, error) {
	mutex := concurrency.NewMutex(s.Session, name)
	return s.take(ctx, mutex.TryLock, mutex.Unlock)
}

func (s etcdSession) take(ctx context.Context, lock, unlock func(context.Context) error) (Unlock, error) {
	err := s.send(ctx, lock)
	if errors.Is(err, concurrency.ErrLocked) {
		return nil, ErrBusy
	}
	return func(ctx context.Context) error { return s.send(ctx, unlock) }, err
}

// send may repeat a Mutex's calls, since they put or delete the session's one key.
func (s etcdSession) send(ctx context.Context, call func(context.Context) error) error {
	if s.patience == 0 {
		return call(ctx)
	}
	return Insist(ctx, s.patience, call)
}

// Insist makes a call of etcd's client again whenever it fails or has taken patience. A lock that is taken is an answer.
func Insist(ctx context.Context, patience time.Duration, call func(context.Context) error) error {
	for {
		once, cancel := context.WithTimeout(ctx, patience)
		err := call(once)
		cancel()
		if err == nil || errors.Is(err, concurrency.ErrLocked) || ctx.Err() != nil {
			return err
		}
		time.Sleep(time.Millisecond) // a refusal can come at once
	}
}
