package main

import (
	"cmp"
	"encoding/json"
	"os"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/display"
	"rubicon/coord/api"
)

func ifAbsentFlag() cli.Flag { return switchFlag("if-absent", "only if there is no such key") }

func ifRevisionFlag() cli.Flag {
	return textFlag("if-revision", "only if the key was last written at revision `N`; 0 if it is missing")
}

func ifHeldFlag() cli.Flag {
	return textFlag("if-held", "only while the lock `NAME=TOKEN` is held; inside 'rubicon run', NAME is enough")
}

func keyPutCommand() *cli.Command {
	return &cli.Command{
		Name:      "put",
		Aliases:   []string{"set"},
		Usage:     "set a key, and print the new revision",
		ArgsUsage: "KEY [VALUE]",
		Description: `
Without VALUE it stores stdin, byte for byte. A value that looks like a flag goes after --.

Examples:
  rubicon key put config/mode fast
  rubicon key put tls/cert < cert.pem
  rubicon key put config/flags -- --verbose
  rubicon run deploy -- rubicon key put release 2.14 --if-held deploy`,
		Flags:  []cli.Flag{textFlag("lease", "the key goes when the lease `ID` ends"), ifAbsentFlag(), ifRevisionFlag(), ifHeldFlag()},
		Action: inSpace(putKey),
	}
}

func putKey(r *remote, space *rubicon.Space) error {
	conditions, err := r.conditions(r.args[0])
	if err := cmp.Or(err, refuseEmpty(r.call, "lease")); err != nil {
		return err
	}
	options := []rubicon.WriteOption{rubicon.If(conditions...)}
	if r.IsSet("lease") {
		options = append(options, rubicon.OnLease(r.String("lease")))
	}
	value := strings.Join(r.args[1:], "")
	if len(r.args) == 1 {
		data, err := r.readStdin("the value", api.MaxKeyCall)
		if err != nil {
			return err
		}
		value = string(data)
	}
	ctx, cancel := r.limited()
	defer cancel()
	revision, err := space.Put(ctx, r.args[0], value, options...)
	if err != nil {
		return err
	}
	return r.print(api.KeyPut{Revision: revision}, formatRevision(revision))
}

// readStdin reads to the end, unless a signal comes first.
func (c *call) readStdin(what string, limit int64) ([]byte, error) {
	if display.IsTerminal(os.Stdin) {
		c.notef("reading %s from the terminal; end it with Ctrl-D", what)
	}
	read := make(chan struct{})
	var input []byte
	var failure error
	go func() {
		defer close(read)
		input, failure = readAtMost(os.Stdin, limit)
	}()
	select {
	case <-c.Done():
		return nil, c.Err()
	case <-read:
	}
	if failure != nil {
		return nil, usagef("cannot read %s from stdin: %v", what, failure)
	}
	return input, nil
}

func keyDelCommand() *cli.Command {
	return &cli.Command{
		Name:      "del",
		Aliases:   []string{"rm", "delete"},
		Usage:     "delete a key, or many, and print their number",
		ArgsUsage: "[KEY]",
		Description: `
A KEY that is missing exits with 1. A prefix without keys is no failure.

Examples:
  rubicon key del config/mode
  rubicon key del --prefix sessions/`,
		Flags: []cli.Flag{
			textFlag("prefix", "delete every key that starts with `PREFIX`"), switchFlag("all", "delete every key of the space"),
			ifRevisionFlag(), ifHeldFlag(),
		},
		Action: inSpace(deleteKeys),
	}
}

func deleteKeys(r *remote, space *rubicon.Space) error {
	key, prefix, byPrefix, all := strings.Join(r.args, ""), r.String("prefix"), r.IsSet("prefix"), r.Bool("all")
	switch {
	case byPrefix && all, (len(r.args) == 1) == (byPrefix || all):
		return usagef("give either a KEY or --prefix; --all deletes every key of the space")
	case byPrefix && prefix == "":
		return usagef("--prefix is empty: to delete every key of the space, use --all")
	case len(r.args) == 0 && r.IsSet("if-revision"):
		return usagef("--if-revision is about one key; for more, use 'rubicon key txn'")
	}
	conditions, err := r.conditions(key)
	if err != nil {
		return err
	}
	ctx, cancel := r.limited()
	defer cancel()
	var deletion rubicon.Deletion
	switch only := rubicon.If(conditions...); {
	case all:
		deletion, err = space.DeleteAll(ctx, only)
	case byPrefix:
		deletion, err = space.DeletePrefix(ctx, prefix, only)
	default:
		if deletion, err = space.Delete(ctx, key, only); err == nil && deletion.Deleted == 0 {
			err = missingKey(key)
		}
	}
	if err != nil {
		return err
	}
	return r.print(deletion, strconv.FormatInt(deletion.Deleted, 10))
}

func keyAddCommand() *cli.Command {
	return &cli.Command{
		Name:      "add",
		Usage:     "add to a counter, and print the sum",
		ArgsUsage: "KEY [N]",
		Description: `
N is 1 unless it is given, and may be negative. A missing key counts as 0.

Examples:
  build=$(rubicon key add builds)
  rubicon key add stock/apples -3`,
		Flags:  []cli.Flag{ifAbsentFlag(), ifRevisionFlag(), ifHeldFlag()},
		Action: inSpace(addToKey),
	}
}

func addToKey(r *remote, space *rubicon.Space) error {
	conditions, err := r.conditions(r.args[0])
	if err != nil {
		return err
	}
	by := int64(1)
	if len(r.args) == 2 {
		if by, err = strconv.ParseInt(strings.TrimSpace(r.args[1]), 10, 64); err != nil {
			return usagef("N must be a whole number within ±2^53, not %s", api.Quote(r.args[1]))
		}
	}
	ctx, cancel := r.limited()
	defer cancel()
	entry, err := space.Add(ctx, r.args[0], by, rubicon.If(conditions...))
	if err != nil {
		return err
	}
	return r.print(entry, display.Text(entry.Value))
}

// conditions reads the flags that begin with --if. A lock comes first, so that its loss is what gets reported.
func (c *call) conditions(key string) (conditions []rubicon.Condition, err error) {
	revision, err := c.revision("if-revision", 0)
	if err := cmp.Or(err, c.exclude("if-absent", "if-revision", "a missing key has revision 0")); err != nil {
		return nil, err
	}
	if c.IsSet("if-held") {
		held, err := parseHeld(c.String("if-held"))
		if err != nil {
			return nil, err
		}
		conditions = append(conditions, held)
	}
	if c.Bool("if-absent") {
		conditions = append(conditions, rubicon.Absent(key))
	}
	if c.IsSet("if-revision") {
		conditions = append(conditions, rubicon.ModRevisionIs(key, revision))
	}
	return conditions, nil
}

// parseHeld reads NAME=TOKEN, or a NAME that a surrounding run holds, even if that has "=" in it.
func parseHeld(text string) (rubicon.Condition, error) {
	var tokens map[string]uint64
	_ = json.Unmarshal([]byte(os.Getenv("RUBICON_TOKENS")), &tokens) // outside run there are none
	name, nameErr := api.NormalizeName(text)
	token, err := tokens[name], error(nil)
	switch cut := strings.LastIndexByte(text, '='); {
	case token != 0:
	case nameErr == nil && name == os.Getenv("RUBICON_LOCK"):
		token, err = parseToken(os.Getenv("RUBICON_TOKEN"))
	case cut > 0:
		name = text[:cut]
		token, err = parseToken(text[cut+1:])
	case nameErr != nil || cut == 0:
		err = usagef("--if-held takes the NAME=TOKEN of a lock, not %s", api.Quote(text))
	default:
		err = usagef("no 'rubicon run' around this command holds %s: give its token, as in --if-held %s=TOKEN", api.Quote(name), name)
	}
	return rubicon.Held(name, token), err
}
