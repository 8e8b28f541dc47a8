package scenarios

import (
	"context"
	"encoding/hex"
	"errors"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

func (d *goDriver) runOnKeys(ctx context.Context, c command) error {
	keys := d.client.Keys()
	var options []rubicon.WriteOption
	if hold := stored[*rubicon.Hold](&d.holds, c.Task); hold != nil {
		options = append(options, rubicon.Guard(hold))
	}
	absent := api.Condition{Key: c.Name, Exists: new(false)}
	if c.Absent {
		options = append(options, rubicon.If(absent))
	}
	switch c.Op {
	case "register":
		registration, err := keys.Register(ctx, c.Name, c.Value, rubicon.PresenceTTL(seconds(c.TTL)))
		if err != nil {
			return err
		}
		d.say(c.ID, "registered")
		<-ctx.Done()
		return registration.Close(context.Background())
	case "watch_keys":
		for change, err := range keys.WatchPrefix(ctx, c.Name) {
			if err != nil {
				return err
			}
			if change.Type == rubicon.ChangeState {
				d.say(c.ID, "state", len(change.Keys))
			}
			for _, event := range change.Events {
				d.say(c.ID, event.Kind, event.Value)
			}
		}
	case "put":
		data, err := hex.DecodeString(c.Hex)
		if err == nil {
			_, err = keys.Put(ctx, c.Name, c.Value+string(data), options...)
		}
		return err
	case "get":
		entry, err := keys.Get(ctx, c.Name)
		if errors.Is(err, rubicon.ErrNotFound) {
			d.say(c.ID, "none")
			return nil
		}
		return d.sayUnless(err, c.ID, "value", hex.EncodeToString([]byte(entry.Value)))
	case "list":
		count := 0
		for _, err := range keys.All(ctx, c.Name) {
			if err != nil {
				return err
			}
			count++
		}
		d.say(c.ID, "keys", count)
	case "add":
		entry, err := keys.Add(ctx, c.Name, 1, options...)
		return d.sayUnless(err, c.ID, "sum", entry.Value)
	case "delete":
		deletion, err := keys.DeletePrefix(ctx, c.Name, options...)
		return d.sayUnless(err, c.ID, "deleted", deletion.Deleted)
	case "txn":
		outcome, err := keys.Txn(ctx, rubicon.Txn{
			If:   []api.Condition{absent},
			Then: []api.TxnOp{{Put: &api.PutKeyRequest{Key: c.Name, Value: &c.Value}}},
			Else: []api.TxnOp{{Get: &api.GetKeysRequest{Key: c.Name}}},
		})
		if err != nil || outcome.Succeeded {
			return d.sayUnless(err, c.ID, "then")
		}
		d.say(c.ID, "else", outcome.Results[0].Entry.Value)
	}
	return nil
}

func (d *goDriver) sayUnless(err error, id int, words ...any) error {
	if err == nil {
		d.say(id, words...)
	}
	return err
}
