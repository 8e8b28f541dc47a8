package keys

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/leasing"
	"rubicon/leases"
)

// guardsFirst reorders conditions, since the first that fails is the one reported, and a lost lock matters most.
func guardsFirst(conditions []api.Condition) []api.Condition {
	return slices.SortedStableFunc(slices.Values(conditions), func(a, b api.Condition) int { return cmp.Compare(min(b.Token, 1), min(a.Token, 1)) })
}

// translate puts a normalised request in the store's terms.
func translate(req api.TxnRequest) (*mvcc.Txn, *api.Error) {
	txn := new(mvcc.Txn)
	for _, c := range req.If {
		txn.If = append(txn.If, translateCondition(c))
	}
	var thenErr, elseErr *api.Error
	txn.Then, thenErr = translateOps(req.Then)
	txn.Else, elseErr = translateOps(req.Else)
	if err := cmp.Or(thenErr, elseErr); err != nil {
		return nil, err
	}
	switch err := txn.Check(); {
	case errors.Is(err, mvcc.ErrDuplicateKey):
		return nil, api.Errorf(api.CodeInvalid, "%v: in one branch, put or add to a key only once, and do not also delete it", err)
	case err != nil:
		return nil, api.Errorf(api.CodeInvalid, "%v", err)
	}
	return txn, nil
}

func translateCondition(c api.Condition) mvcc.Condition {
	out := mvcc.Condition{Span: mvcc.Span{Key: c.Key}, Target: mvcc.Version}
	switch {
	case c.Lock != "":
		return keyops.Guard(c.Lock, c.Token)
	case c.Value != nil:
		out.Target, out.Text = mvcc.Value, *c.Value
	case c.Version != nil:
		out.Number = *c.Version
	case c.CreateRevision != nil:
		out.Target, out.Number = mvcc.CreateRevision, *c.CreateRevision
	case c.ModRevision != nil:
		out.Target, out.Number = mvcc.ModRevision, *c.ModRevision
	case *c.Exists:
		out.Relation = mvcc.Greater
	}
	return out
}

func conditionFailed(c api.Condition, revision int64) *api.Error {
	var what string
	switch {
	case c.Lock != "":
		return api.Errorf(api.CodeNotHeld, "%s is not held with token %d, so nothing was written: stop using it, and acquire it again",
			api.Quote(c.Lock), c.Token)
	case c.Value != nil:
		what = "does not have the value " + api.Quote(*c.Value)
	case c.Version != nil:
		what = fmt.Sprintf("does not have the version %d", *c.Version)
	case c.CreateRevision != nil:
		what = fmt.Sprintf("does not have the create_revision %d", *c.CreateRevision)
	case c.ModRevision != nil:
		what = fmt.Sprintf("does not have the mod_revision %d", *c.ModRevision)
	case *c.Exists:
		what = "does not exist"
	default:
		what = "exists"
	}
	return api.Errorf(api.CodeConditionFailed, "key %s %s at revision %d, so nothing was written", api.Quote(c.Key), what, revision)
}

func translateOps(ops []api.TxnOp) ([]mvcc.Op, *api.Error) {
	list := make([]mvcc.Op, len(ops))
	for i, op := range ops {
		var err *api.Error
		switch out := &list[i]; {
		case op.Put != nil:
			out.Kind, out.Key, out.Value = mvcc.Put, op.Put.Key, *op.Put.Value
			out.Lease, err = parseLease(op.Put.Lease)
		case op.Delete != nil:
			out.Kind, out.Span = mvcc.Delete, spanOf(op.Delete.Key, op.Delete.Prefix)
		case op.Add != nil:
			out.Kind, out.Key, out.By = mvcc.Add, op.Add.Key, *op.Add.By
		default:
			out.Kind, out.Revision = mvcc.Get, op.Get.Revision
			out.Span, err = spanToRead(op.Get)
		}
		if err != nil {
			return nil, err
		}
	}
	return list, nil
}

func parseLease(text string) (leases.ID, *api.Error) {
	if text == "" {
		return leases.ID{}, nil
	}
	id, valid := leases.ParseID(text)
	if !valid || id.Born() == 0 {
		return id, leasing.ErrGone()
	}
	return id, nil
}

func spanOf(key, prefix string) mvcc.Span {
	if key != "" {
		return mvcc.Span{Key: key}
	}
	return mvcc.Prefix(prefix)
}

// encodedKey starts a page's Next that is base64, because its key is not text or itself starts so.
const encodedKey = "\uFFFD"

func nextAfter(keys []api.KeyEntry, more bool) string {
	if !more {
		return ""
	}
	last := keys[len(keys)-1].Key
	if utf8.ValidString(last) && !strings.HasPrefix(last, encodedKey) {
		return last
	}
	text, _ := api.Base64(last).MarshalText() // it never fails
	return encodedKey + string(text)
}

func spanToRead(req *api.GetKeysRequest) (mvcc.Span, *api.Error) {
	after := api.Base64(req.After)
	if text, encoded := strings.CutPrefix(req.After, encodedKey); encoded && after.UnmarshalText([]byte(text)) != nil {
		return mvcc.Span{}, api.Errorf(api.CodeInvalid, "after is not a place in the listing: give the next of the last page")
	}
	return spanOf(req.Key, req.Prefix).After(string(after)), nil
}
