package sim

import (
	"context"
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
)

// observer watches the hot names, and moves from node to node with its cursor.
type observer struct {
	cursor string
	// places holds, per name, the points of its true history that fit what the observer has seen. A state may fit
	// several. A gap or a repeat leaves none.
	places map[string][]int
}

func (w *world) observe() *observer {
	o := &observer{}
	w.spawn(func(c *client) {
		for {
			o.visit(c)
			c.sleep(w.between(0, pick(w, 10*ms, 10*ms, time.Second)))
		}
	})
	return o
}

func (o *observer) visit(c *client) {
	w, req := c.w, api.WatchRequest{Prefix: "hot/", Cursor: o.cursor}
	asked := map[string]int{}
	for _, name := range hotNames {
		asked[name] = len(w.judge.lock(name).events)
	}
	a := ask(c, func(s *service.Service, done func(*service.Watcher, *api.Error)) {
		s.Watch(service.Caller{}, req, done)
	})
	if a.err != nil {
		return
	}
	defer a.value.Close()
	if o.cursor != "" {
		w.paths["watch resumed or reset"]++
	}
	// With a context that has ended, Next returns what is ready and never waits.
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	for leaveAt := w.now + w.between(0, time.Second); w.now < leaveAt && a.from.alive(); {
		if message, err := a.value.Next(ended); err != nil {
			c.sleep(25 * ms)
		} else if o.take(w, message, asked); message.Type == api.WatchError {
			return
		}
	}
}

func (o *observer) take(w *world, message api.WatchMessage, asked map[string]int) {
	if message.Type == api.WatchState {
		o.takeState(w, message, asked)
	}
	for _, seen := range message.Events {
		history := w.judge.lock(seen.Name).events
		var next []int
		for _, at := range o.places[seen.Name] {
			if at < len(history) && history[at].claim == claimOf(seen.Claim) && kinds[history[at].kind] == seen.Kind {
				next = append(next, at+1)
			}
		}
		if o.places[seen.Name] = next; next == nil {
			w.failf("a watch skips or repeats events before %s %s by %s", seen.Name, seen.Kind, seen.Owner)
		}
		w.paths["watched event"]++
	}
	o.cursor = message.Cursor
}

func (o *observer) takeState(w *world, message api.WatchMessage, asked map[string]int) {
	if message.Reset != (o.cursor != "") {
		w.failf("a watch with cursor %q begins with a state whose reset is %v", o.cursor, message.Reset)
	}
	if message.Reset {
		w.paths["watch reset"]++
	}
	o.places = map[string][]int{}
	for _, name := range hotNames {
		var shown api.Lock
		if at := slices.IndexFunc(message.Locks, func(l api.Lock) bool { return l.Name == name }); at >= 0 {
			shown = message.Locks[at]
		}
		if o.places[name] = w.judge.lock(name).placesOf(shown, asked[name]); o.places[name] == nil {
			w.failf("a watch begins with a stale state of %s: [%s]", name, stateOf(shown))
		}
	}
}

func (o *observer) upToDate(w *world) bool {
	return !slices.ContainsFunc(hotNames, func(name string) bool {
		return !slices.Contains(o.places[name], len(w.judge.lock(name).events))
	})
}
