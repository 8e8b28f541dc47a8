package bench

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const (
	floodNames    = 200
	floodDeadline = 2 * time.Second

	lost, renewal = "lost", "renewal"
)

// pressure is a heavy load. It returns how much it got done a second during the trial's HoldSpan.
type pressure struct {
	label   string
	options contender.Options
	run     func(ctx context.Context, t *trial) (float64, error)
}

// bear measures each pressure once a round, beside a holder of a lock on each node.
func (b *bench) bear(ctx context.Context, rateLabel string, pressures []pressure) (report.Table, []report.Series, error) {
	table := report.Table{{"Load", rateLabel, "Holders that lost their lock", "Longest renewal, ms"}}
	var rates []report.Series
	for _, p := range pressures {
		found, err := b.repeat(ctx, p.options, p.measure)
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", p.label, err)
		}
		table.Add(p.label, found[rate].String(), fmt.Sprintf("%d of %d", len(found[lost]), localNodes*b.Rounds), found[renewal].String())
		rates = append(rates, found[rate])
	}
	return table, rates, nil
}

func (p pressure) measure(ctx context.Context, t *trial, into figures) error {
	clients, err := t.rubiconClients()
	if err != nil {
		return err
	}
	var holds []*rubicon.Hold
	var renewers []acquire
	for i, client := range clients {
		hold, err := client.Lock(ctx, lockName("job", i), rubicon.WithTTL(t.TTL))
		if err != nil {
			return err
		}
		// A hold does not tell how long its renewals take, so those of another lease are timed.
		timed, err := client.GrantLease(ctx, contender.LeaseTTL)
		if err != nil {
			return err
		}
		holds = append(holds, hold)
		renewers = append(renewers, call(func(ctx context.Context) error {
			_, err := client.RenewLease(ctx, timed.Lease)
			return err
		}))
	}
	renewing := startPaced(ctx, renewers, t.HoldSpan/10)
	done, err := p.run(ctx, t)
	w, renewErr := renewing.stop(0)
	into.add(rate, done)
	into.add(renewal, w.calls().Max())
	for _, hold := range holds {
		if hold.Context().Err() != nil || hold.Unlock(ctx) != nil {
			into.add(lost, 1)
		}
	}
	return errors.Join(err, renewErr)
}

func (b *bench) overload(ctx context.Context) (result, error) {
	of := func(callers int, after time.Duration) pressure {
		label := report.Count(callers*b.FloodClients) + " callers"
		if after > 0 {
			label += fmt.Sprintf(", after the first %s", after)
		}
		return pressure{label: label, run: func(ctx context.Context, t *trial) (float64, error) { return flood(ctx, t, callers, after) }}
	}
	table, rates, err := b.bear(ctx, "Cycles/s", []pressure{
		of(max(b.FloodCallers/40, 1), 0), of(b.FloodCallers/8, 0), of(b.FloodCallers, 0), of(b.FloodCallers, b.HoldSpan),
	})
	if err != nil {
		return result{}, err
	}
	var medians report.Series
	for _, r := range rates {
		medians = append(medians, r.Median())
	}
	table[0] = append(table[0], "Cycles ÷ the best row")
	for i, median := range medians {
		table[i+1] = append(table[i+1], report.Number(median/medians.Max()))
	}
	return result{
		title: "Overload",
		method: fmt.Sprintf("For %s, callers that all start at once on %d clients queue for %d locks with a deadline of %s, and release what they get. "+
			"Beside them a client of each node holds a lock with a TTL of %s.", b.HoldSpan, b.FloodClients, floodNames, floodDeadline, b.TTL),
		table: table,
	}, nil
}

// flood returns the cycles a second that succeeded after that time. Calls that fail are what overload is expected to bring.
func flood(ctx context.Context, t *trial, callersEach int, after time.Duration) (float64, error) {
	var cycles atomic.Int64
	var callers sync.WaitGroup
	var clients []*rubicon.Client
	for i := range t.FloodClients {
		client, err := t.rubiconClient(i, i+1, i+2)
		if err != nil {
			return 0, err
		}
		clients = append(clients, client)
	}
	began, until := time.Now(), after+t.HoldSpan
	for i := range len(clients) * callersEach {
		client, name := clients[i/callersEach], lockName("flood", i%floodNames)
		callers.Go(func() {
			for now := time.Since(began); now < until && ctx.Err() == nil; {
				ok := cycleInTime(client, name)
				if now = time.Since(began); ok && now >= after && now < until {
					cycles.Add(1)
				}
			}
		})
	}
	callers.Wait()
	return float64(cycles.Load()) / t.HoldSpan.Seconds(), ctx.Err()
}

// cycleInTime derives from no shared context, for whose lock tens of thousands of callers would contend.
func cycleInTime(client *rubicon.Client, name string) bool {
	ctx, cancel := context.WithTimeout(context.Background(), floodDeadline)
	defer cancel()
	hold, err := client.Lock(ctx, name)
	return err == nil && hold.Unlock(context.Background()) == nil
}
