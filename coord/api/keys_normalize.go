package api

import (
	"cmp"
	"slices"
	"strings"
)

// maxNumber bounds revisions and counters, so that a language with only floats reads them exactly.
const maxNumber = 1 << 53

// NormalizeSpace returns the name of a space, DefaultSpace for none, or says why it cannot be one.
func NormalizeSpace(space string) (string, error) {
	unfit := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '.' && r != '_' && r != '-'
	}
	if len(space) > MaxSpace || strings.ContainsFunc(space, unfit) {
		return "", Errorf(CodeInvalid, "space %s must be 1 to %d of a-z, 0-9, '.', '_' and '-'", Quote(space), MaxSpace)
	}
	return cmp.Or(space, DefaultSpace), nil
}

// Normalize leaves a Space, a Key and a Value.
func (r *PutKeyRequest) Normalize() error {
	return cmp.Or(r.normalizeOp(), normalizeWrite(&r.Space, &r.If, r.Retry), checkCallSize(r.size()+conditionsSize(r.If)))
}

func (r *PutKeyRequest) normalizeOp() error {
	switch err := cmp.Or(requireKey(&r.Key, &r.KeyBase64), joinValue(&r.Value, &r.ValueBase64)); {
	case err != nil:
		return err
	case r.Value == nil:
		return Errorf(CodeInvalid, `value is missing: give value or value_base64, and "" for an empty one`)
	case r.Lease != "":
		return normalizeLeaseID(&r.Lease)
	}
	return nil
}

func (r *PutKeyRequest) size() int { return len(r.Key) + valueSize(r.Value) }

// Normalize leaves a Space, and exactly one of Key, Prefix and All.
func (r *DeleteKeysRequest) Normalize() error {
	return cmp.Or(r.normalizeOp(), normalizeWrite(&r.Space, &r.If, r.Retry), checkCallSize(len(r.Key)+len(r.Prefix)+conditionsSize(r.If)))
}

func (r *DeleteKeysRequest) normalizeOp() error {
	switch err := keyOrPrefix(&r.Key, &r.KeyBase64, &r.Prefix, &r.PrefixBase64); {
	case err != nil:
		return err
	case r.All && (r.Key != "" || r.Prefix != ""):
		return Errorf(CodeInvalid, "all deletes every key of the space: give it without key or prefix")
	case !r.All && r.Key == "" && r.Prefix == "":
		return Errorf(CodeInvalid, `key and prefix are missing or empty: give one, or "all": true to delete every key of the space`)
	}
	return nil
}

// Normalize leaves a Space, a Key and By.
func (r *AddKeyRequest) Normalize() error {
	return cmp.Or(r.normalizeOp(), normalizeWrite(&r.Space, &r.If, r.Retry), checkCallSize(len(r.Key)+conditionsSize(r.If)))
}

func (r *AddKeyRequest) normalizeOp() error {
	if r.By == nil {
		r.By = new(int64(1))
	}
	if *r.By < -maxNumber || *r.By > maxNumber {
		return Errorf(CodeInvalid, "by must be within ±2^53, not %d", *r.By)
	}
	return requireKey(&r.Key, &r.KeyBase64)
}

// Normalize leaves a Space, and either a Key or the size of a page.
func (r *GetKeysRequest) Normalize() error {
	return cmp.Or(r.normalizeOp(), normalize(&r.Space, NormalizeSpace))
}

func (r *GetKeysRequest) normalizeOp() error {
	switch err := cmp.Or(keyOrPrefix(&r.Key, &r.KeyBase64, &r.Prefix, &r.PrefixBase64), checkNumber("revision", &r.Revision)); {
	case err != nil:
		return err
	case r.Key == "":
		return cmp.Or(checkText("after", r.After, 2*MaxKey), normalizePageSize(&r.Limit)) // a Next may be base64
	case r.Limit != 0 || r.After != "":
		return Errorf(CodeInvalid, "limit and after go with prefix, not with key")
	}
	return nil
}

// Normalize leaves a Space, and at most one of Key and Prefix.
func (r *WatchKeysRequest) Normalize() error {
	return cmp.Or(
		normalize(&r.Space, NormalizeSpace),
		keyOrPrefix(&r.Key, &r.KeyBase64, &r.Prefix, &r.PrefixBase64),
		checkNumber("after", r.After),
	)
}

// Normalize leaves a Space, and normalizes every condition and operation.
func (r *TxnRequest) Normalize() error {
	if len(r.If)+len(r.Then)+len(r.Else) == 0 {
		return Errorf(CodeInvalid, "the transaction is empty: give if, then or else")
	}
	err := cmp.Or(
		normalizeWrite(&r.Space, &r.If, r.Retry),
		normalizeEach("then", &r.Then, (*TxnOp).normalize),
		normalizeEach("else", &r.Else, (*TxnOp).normalize),
	)
	size := conditionsSize(r.If)
	for _, op := range slices.Concat(r.Then, r.Else) {
		size += op.size()
	}
	return cmp.Or(err, checkCallSize(size))
}

func (op *TxnOp) normalize() error {
	switch {
	case count(op.Put != nil, op.Delete != nil, op.Add != nil, op.Get != nil) != 1:
		return Errorf(CodeInvalid, "an operation is exactly one of put, delete, add and get")
	case op.Put != nil:
		op.Put = new(*op.Put)
		return cmp.Or(checkNested(op.Put.Space, op.Put.If, op.Put.Retry), op.Put.normalizeOp())
	case op.Delete != nil:
		op.Delete = new(*op.Delete)
		return cmp.Or(checkNested(op.Delete.Space, op.Delete.If, op.Delete.Retry), op.Delete.normalizeOp())
	case op.Add != nil:
		op.Add = new(*op.Add)
		return cmp.Or(checkNested(op.Add.Space, op.Add.If, op.Add.Retry), op.Add.normalizeOp())
	case op.Get.Stale:
		return Errorf(CodeInvalid, "a transaction cannot read stale: leave that out")
	}
	op.Get = new(*op.Get)
	err := cmp.Or(checkNested(op.Get.Space, nil, Retry{}), op.Get.normalizeOp())
	if err == nil && op.Get.Key == "" && op.Get.Prefix == "" {
		return Errorf(CodeInvalid, "key and prefix are missing or empty: give one")
	}
	return err
}

func (op *TxnOp) size() int {
	switch {
	case op.Put != nil:
		return op.Put.size()
	case op.Delete != nil:
		return len(op.Delete.Key) + len(op.Delete.Prefix)
	case op.Add != nil:
		return len(op.Add.Key)
	case op.Get != nil:
		return len(op.Get.Key) + len(op.Get.Prefix) + len(op.Get.After)
	}
	return 0
}

func checkNested(space string, conditions []Condition, retry Retry) error {
	if space != "" || conditions != nil || retry != (Retry{}) {
		return Errorf(CodeInvalid, "space, if and request belong to the whole transaction: move them there")
	}
	return nil
}

func (c *Condition) normalize() error {
	if err := cmp.Or(join("key", &c.Key, &c.KeyBase64), joinValue(&c.Value, &c.ValueBase64)); err != nil {
		return err
	}
	tests := count(c.Exists != nil, c.Value != nil, c.Version != nil, c.CreateRevision != nil, c.ModRevision != nil)
	switch isHold := c.Lock != "" || c.Token != 0; {
	case isHold && (c.Key != "" || tests > 0):
		return Errorf(CodeInvalid, "a condition is on a lock or on a key, not both: make two of it")
	case isHold:
		return cmp.Or(normalize(&c.Lock, NormalizeName), checkToken(c.Token))
	case c.Key == "":
		return Errorf(CodeInvalid, "lock and key are missing or empty: give lock and token, or key and what must be true of it")
	case tests != 1:
		return Errorf(CodeInvalid, "give key %s exactly one of exists, value, version, create_revision and mod_revision", Quote(c.Key))
	}
	return cmp.Or(checkNumber("version", c.Version), checkNumber("create_revision", c.CreateRevision), checkNumber("mod_revision", c.ModRevision))
}

func normalizeWrite(space *string, conditions *[]Condition, retry Retry) error {
	return cmp.Or(normalize(space, NormalizeSpace), normalizeEach("if", conditions, (*Condition).normalize), retry.check())
}

// normalizeEach works on a copy of the list, and says which entry is wrong.
func normalizeEach[T any](field string, list *[]T, rule func(*T) error) error {
	if len(*list) > MaxKeyOps {
		return Errorf(CodeTooLarge, "%s has %d entries: give at most %d", field, len(*list), MaxKeyOps)
	}
	*list = slices.Clone(*list)
	for i := range *list {
		if failure := AsError(rule(&(*list)[i])); failure != nil {
			return Errorf(failure.Code, "%s[%d]: %s", field, i, failure.Message)
		}
	}
	return nil
}

func join(field string, text *string, other *Base64) error {
	if *text != "" && *other != "" {
		return Errorf(CodeInvalid, "give %s or %[1]s_base64, not both", field)
	}
	*text, *other = *text+string(*other), ""
	return checkSize(field, *text, MaxKey)
}

func joinValue(text **string, other **Base64) error {
	switch {
	case *other == nil:
		return nil
	case *text != nil:
		return Errorf(CodeInvalid, "give value or value_base64, not both")
	}
	*text, *other = new(string(**other)), nil
	return nil
}

func requireKey(key *string, other *Base64) error {
	if *key == "" && *other == "" {
		return Errorf(CodeInvalid, "key is missing or empty: give 1 to %d bytes", MaxKey)
	}
	return join("key", key, other)
}

func keyOrPrefix(key *string, otherKey *Base64, prefix *string, otherPrefix *Base64) error {
	err := cmp.Or(join("key", key, otherKey), join("prefix", prefix, otherPrefix))
	if err == nil && *key != "" && *prefix != "" {
		return Errorf(CodeInvalid, "give key or prefix, not both")
	}
	return err
}

func checkNumber(field string, number *int64) error {
	if number != nil && (*number < 0 || *number >= maxNumber) {
		return Errorf(CodeInvalid, "%s must be from 0 to below 2^53, not %d", field, *number)
	}
	return nil
}

func checkCallSize(size int) error {
	if size > MaxKeyCall {
		return Errorf(CodeTooLarge, "the keys and values of this call have %d bytes: send at most %d", size, MaxKeyCall)
	}
	return nil
}

func conditionsSize(conditions []Condition) (size int) {
	for _, c := range conditions {
		size += len(c.Lock) + len(c.Key) + valueSize(c.Value)
	}
	return size
}

func valueSize(value *string) int {
	if value == nil {
		return 0
	}
	return len(*value)
}

func count(facts ...bool) (n int) {
	for _, fact := range facts {
		if fact {
			n++
		}
	}
	return n
}
