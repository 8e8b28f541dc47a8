package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"rubicon/cmd/lab/internal/contender"
)

const cpu, resident = "cpu", "resident"

func (b *bench) idle(ctx context.Context) (result, error) {
	b.Rounds = 1
	found, err := b.compare(ctx, contender.Options{}, measureIdle)
	return result{
		title:  "An idle cluster",
		method: fmt.Sprintf("Three nodes without clients, for %s. The range is over the nodes.", b.SlowSpan),
		table: append(sideBySide(),
			found.row("Processor use, % of a core", cpu),
			found.row("Resident memory, MB", resident)),
	}, err
}

func measureIdle(ctx context.Context, t *trial, into figures) error {
	var before, after [localNodes]usage
	readAfter := func(wait time.Duration, usages *[localNodes]usage) (time.Time, error) {
		problems := sleep(ctx, wait)
		for node := range usages {
			u, err := usageOf(t.Process(node))
			usages[node], problems = u, errors.Join(problems, err)
		}
		return time.Now(), problems
	}
	from, fromErr := readAfter(t.WarmUp, &before)
	to, toErr := readAfter(t.SlowSpan, &after)
	for node := range localNodes {
		into.add(cpu, 100*(after[node].cpuSeconds-before[node].cpuSeconds)/to.Sub(from).Seconds())
		into.add(resident, after[node].residentBytes/megabyte)
	}
	return errors.Join(fromErr, toErr)
}
