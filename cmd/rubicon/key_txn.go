package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/tailscale/hujson"
	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/display"
	"rubicon/coord/api"
	"rubicon/coord/httpapi"
)

// maxTxnFile leaves room for the largest body in UTF-16.
const maxTxnFile = 2*api.MaxKeyBody + 2

func keyTxnCommand() *cli.Command {
	return &cli.Command{
		Name:      "txn",
		Usage:     "test conditions, and then read and write several keys in one step",
		ArgsUsage: "FILE",
		Description: `
FILE, or stdin for -, is the JSON of POST /v1/keys/txn, and may have comments and trailing commas. If a condition
fails, "else" runs in place of "then", and the exit code is 1, or 76 if a lock is not held.

Example:
  rubicon key txn - <<'END'
  {"if": [{"key": "mode", "value": "slow"}],
   "then": [{"put": {"key": "mode", "value": "fast"}}, {"add": {"key": "switches"}}],
   "else": [{"get": {"key": "mode"}}]}
  END`,
		Flags:  []cli.Flag{ifHeldFlag()},
		Action: inSpace(transact),
	}
}

func transact(r *remote, space *rubicon.Space) error {
	guard, err := r.conditions("")
	if err != nil {
		return err
	}
	txn, err := r.readTxn(r.args[0])
	if err != nil {
		return err
	}
	if len(guard) > 0 && slices.ContainsFunc(txn.Else, func(op rubicon.Op) bool { return op.Get == nil }) {
		return usagef(`"else" would write even if the lock of --if-held is lost: leave only get in it`)
	}
	txn.If = append(txn.If, guard...)
	if r.String("space") == "" {
		space = r.client.Space(txn.Space)
	}
	ctx, cancel := r.limited()
	defer cancel()
	outcome, err := space.Txn(ctx, txn)
	if err != nil {
		return err
	}
	if outcome.Succeeded {
		return r.print(outcome, describeResults("succeeded", outcome, txn.Then)...)
	}
	return cmp.Or(r.print(outcome, describeResults("failed", outcome, txn.Else)...), whyFailed(ctx, r.client, txn.If))
}

// whyFailed tells a lost lock from another condition. A token that is not held now never will be again.
func whyFailed(ctx context.Context, client *rubicon.Client, conditions []rubicon.Condition) error {
	for _, condition := range conditions {
		if condition.Lock == "" {
			continue
		}
		if _, err := client.Check(ctx, condition.Lock, condition.Token); errors.Is(err, rubicon.ErrNotHeld) {
			return err
		}
	}
	return api.Errorf(api.CodeConditionFailed, `a condition does not hold, so "then" did not run`)
}

func describeResults(verdict string, outcome rubicon.TxnOutcome, ops []rubicon.Op) []string {
	lines := []string{fmt.Sprintf("%s at revision %d", verdict, outcome.Revision)}
	add := func(what, details string) { lines = append(lines, fmt.Sprintf("%-8s %s", what, details)) }
	for i, result := range outcome.Results[:min(len(ops), len(outcome.Results))] {
		switch op := ops[i]; {
		case op.Put != nil:
			add("put", display.Text(op.Put.Key+string(op.Put.KeyBase64)))
		case result.Deleted != nil:
			add("deleted", display.Count(int(*result.Deleted), "key"))
		case op.Add != nil && result.Entry != nil:
			add("added", describeEntry(*result.Entry))
		case result.Entry != nil:
			add("got", describeEntry(*result.Entry))
		case op.Get != nil && len(result.Keys) == 0:
			add("missing", display.Text(op.Get.Key+string(op.Get.KeyBase64)+op.Get.Prefix+string(op.Get.PrefixBase64)))
		}
		for _, entry := range result.Keys {
			add("got", describeEntry(entry))
		}
		if result.Next != "" {
			add("more", "follow after "+display.Text(result.Next))
		}
	}
	return lines
}

func (c *call) readTxn(path string) (txn rubicon.Txn, err error) {
	var data []byte
	if path == "-" {
		path = "stdin"
		if data, err = c.readStdin("the transaction", maxTxnFile); err != nil {
			return txn, err
		}
	} else if data, err = readUpTo(path, maxTxnFile); err != nil {
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		}
		return txn, usagef("cannot read %s: %v", api.Quote(path), err)
	}
	if txn, err = parseTxn(data); err != nil {
		return txn, fmt.Errorf("%s: %w", path, err)
	}
	return txn, nil
}

// parseTxn reads a transaction as a node would, once comments and trailing commas have been turned into spaces.
func parseTxn(data []byte) (txn rubicon.Txn, err error) {
	text, err := api.DecodeText(data)
	if err != nil {
		return txn, err
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return txn, api.Errorf(api.CodeInvalid, "it is empty: give one JSON object with if, then and else")
	}
	// No valid string has a bare CR, and a comment would run past one that ends its line.
	text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	if text, err = hujson.Standardize(append(text, '\n')); err != nil {
		return txn, api.Errorf(api.CodeInvalid, "the JSON is malformed at %s; write one object, with names and text in straight "+
			"double quotes, and comments after //", strings.TrimPrefix(err.Error(), "hujson: "))
	}
	if txn, err = httpapi.DecodeTxn(text); err != nil {
		return txn, err
	}
	checked := txn // Normalize would fill in the default space, where --space may name another
	return txn, checked.Normalize()
}
