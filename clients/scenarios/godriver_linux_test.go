package scenarios

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

// goDriver is the program for the Go client. The test binary becomes it when its first argument is "drive".
type goDriver struct {
	client  *rubicon.Client
	answers *os.File
	holds   sync.Map // *rubicon.Hold by id
	updates sync.Map // func(context.Context, string) error by id
	stops   sync.Map // context.CancelFunc by id
}

func driveGo(argument string) {
	d := &goDriver{answers: os.NewFile(3, "answers")}
	d.end(0, d.serve(argument))
}

func (d *goDriver) say(id int, words ...any) {
	fmt.Fprintln(d.answers, append([]any{id}, words...)...)
}

func (d *goDriver) end(id int, err error) {
	switch {
	case err == nil:
		d.say(id, "done")
	case errors.Is(err, context.Canceled):
		d.say(id, "stopped")
	case errors.Is(err, rubicon.ErrClosed):
		d.say(id, "error closed")
	default:
		d.say(id, "error", api.AsError(err).Code, err)
	}
}

func (c config) forGo() (rubicon.Config, error) {
	made := rubicon.Config{Endpoints: c.Endpoints, Secret: c.Secret}
	if c.CAFile == "" {
		return made, nil
	}
	authority, err := os.ReadFile(c.CAFile)
	made.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
	made.TLS.RootCAs.AppendCertsFromPEM(authority)
	if err == nil && c.CertFile != "" {
		made.TLS.Certificates = make([]tls.Certificate, 1)
		made.TLS.Certificates[0], err = tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	}
	return made, err
}

func (d *goDriver) serve(argument string) error {
	var given config
	if err := json.Unmarshal([]byte(argument), &given); err != nil {
		return err
	}
	made, err := given.forGo()
	if err != nil {
		return err
	}
	d.client, err = rubicon.New(made)
	if err != nil {
		return err
	}
	for input := json.NewDecoder(os.Stdin); input.More(); {
		var c command
		if err := input.Decode(&c); err != nil {
			return err
		}
		ctx, stop := context.WithCancel(context.Background())
		d.stops.Store(c.ID, stop)
		go func() { d.end(c.ID, d.run(ctx, c)) }()
	}
	return d.client.Close()
}

func seconds(n float64) time.Duration { return time.Duration(n * float64(time.Second)) }

func stored[T any](in *sync.Map, id int) T {
	value, _ := in.Load(id)
	typed, _ := value.(T)
	return typed
}

// stay reports a hold and its loss, until the command is stopped.
func (d *goDriver) stay(ctx, hold context.Context, id int, token uint64) {
	d.say(id, "held", token)
	context.AfterFunc(hold, func() {
		if lost, ok := errors.AsType[*rubicon.LostError](context.Cause(hold)); ok {
			d.say(id, "lost", cmp.Or(lost.Reason, "gone"))
		}
	})
	<-ctx.Done()
}

func (d *goDriver) sayLeader(id int, leader rubicon.Leader) {
	if leader.Token == 0 {
		d.say(id, "none")
	} else {
		d.say(id, "leader", leader.Value)
	}
}

func (d *goDriver) lock(ctx context.Context, c command) error {
	options := []rubicon.Option{rubicon.WithTTL(seconds(cmp.Or(c.TTL, 10))), rubicon.WithValue(c.Value)}
	if c.Wait != nil {
		options = append(options, rubicon.WithWait(seconds(*c.Wait)))
	}
	if c.Shared {
		options = append(options, rubicon.Shared())
	}
	if c.Limit != 0 {
		options = append(options, rubicon.WithLimit(c.Limit))
	}
	hold, err := d.client.Lock(ctx, c.Name, options...)
	if err != nil {
		return err
	}
	d.holds.Store(c.ID, hold)
	d.updates.Store(c.ID, hold.Update)
	d.stay(ctx, hold.Context(), c.ID, hold.Token())
	return hold.Unlock(context.Background())
}

func (d *goDriver) run(ctx context.Context, c command) error {
	switch c.Op {
	case "lock":
		return d.lock(ctx, c)
	case "campaign":
		term, err := d.client.Election(c.Name).Campaign(ctx, c.Value)
		if err != nil {
			return err
		}
		d.updates.Store(c.ID, term.Proclaim)
		d.stay(ctx, term.Context(), c.ID, term.Token())
		return term.Resign(context.Background())
	case "stop":
		stored[context.CancelFunc](&d.stops, c.Task)()
	case "check":
		if stored[*rubicon.Hold](&d.holds, c.Task).Context().Err() != nil {
			d.say(c.ID, "lost")
		} else {
			d.say(c.ID, "held")
		}
	case "update":
		return stored[func(context.Context, string) error](&d.updates, c.Task)(ctx, c.Value)
	case "leader":
		leader, err := d.client.Election(c.Name).Leader(ctx)
		if err != nil && !errors.Is(err, rubicon.ErrNoLeader) {
			return err
		}
		d.sayLeader(c.ID, leader)
	case "observe":
		for leader, err := range d.client.Election(c.Name).Observe(ctx) {
			if err != nil {
				return err
			}
			d.sayLeader(c.ID, leader)
		}
	case "watch":
		for change, err := range d.client.Watch(ctx, c.Name) {
			if err != nil {
				return err
			}
			if change.Type == rubicon.ChangeState {
				d.say(c.ID, "state", len(change.Locks))
			}
			for _, event := range change.Events {
				d.say(c.ID, event.Kind, event.Value)
			}
		}
	case "close":
		return d.client.Close()
	default:
		return d.runOnKeys(ctx, c)
	}
	return nil
}
