package chaos

import (
	"context"
	"errors"
	"strings"

	"golang.org/x/sync/errgroup"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
	"rubicon/coord/sim/procs"
)

const (
	// ballastBytes is more than the log that nodes keep for an absent peer, and more than calls for a checkpoint.
	ballastBytes   = 36 << 20
	ballastSenders = 32
)

// backlog keeps a node away until only a snapshot can bring it back.
func (n *nemesis) backlog(ctx context.Context) error {
	nodes := shuffled(n.random, n.nodes)
	absent, rest := nodes[:1], nodes[1:]
	var err error
	if n.random.IntN(2) == 0 {
		n.report(string(Backlog), absent[0].Name+", killed")
		err = n.kill(absent...)
	} else {
		n.report(string(Backlog), absent[0].Name+", cut off")
		err = errors.Join(n.cutAll(absent, rest), n.cutAll(rest, absent))
	}
	if err == nil {
		err = sendBallast(ctx, rest, ballastBytes)
	}
	return errors.Join(err, n.mend())
}

// sendBallast makes large acquires on a lease that has ended. They fill the log, and leave nothing in the state.
func sendBallast(ctx context.Context, nodes []*procs.Node, size int) error {
	client, err := rubicon.New(rubicon.Config{Endpoints: addressesOf(nodes)})
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	var lease rubicon.LeaseInfo
	for lease.Lease == "" && ctx.Err() == nil {
		if lease, err = client.GrantLease(ctx, api.MinTTL); unexcused(err) != nil {
			return err
		}
	}
	for !errors.Is(err, rubicon.ErrLeaseGone) && ctx.Err() == nil {
		if _, err = client.RevokeLease(ctx, lease.Lease); unexcused(err) != nil {
			return err
		}
	}
	options := []rubicon.Option{rubicon.WithLeaseID(lease.Lease), rubicon.WithValue(strings.Repeat("x", api.MaxValue)), rubicon.WithWait(0)}
	senders, ctx := errgroup.WithContext(ctx)
	for range ballastSenders {
		senders.Go(func() error {
			for sent := 0; sent < size/ballastSenders && ctx.Err() == nil; {
				if _, err := client.Acquire(ctx, "ballast", options...); errors.Is(err, rubicon.ErrLeaseGone) {
					sent += api.MaxValue
				} else if unexcused(err) != nil && !errors.Is(err, rubicon.ErrTooMany) {
					return err
				}
			}
			return context.Cause(ctx)
		})
	}
	return senders.Wait()
}
