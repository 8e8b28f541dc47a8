package api

import (
	"cmp"
	"slices"
	"strings"
	"unicode/utf8"
)

// Every request has a Normalize method, which puts it into the one form that nodes work with and fills in defaults,
// or returns an *Error that says what is wrong. It can be called again on its result, and never writes through a
// slice or pointer of the request.

// longestWait keeps deadlines far from overflow. No caller can tell a longer wait from Forever.
const longestWait = Wait(100 * 365 * day)

// Normalize leaves exactly one of Name and Names, exactly one of TTL and Lease, and a Mode.
func (r *AcquireRequest) Normalize() error {
	return cmp.Or(
		normalizeNames(&r.Name, &r.Names),
		r.normalizeLease(),
		r.normalizeMode(),
		checkText("owner", r.Owner, MaxOwner),
		checkText("value", r.Value, MaxValue),
		r.check(),
	)
}

func (r *AcquireRequest) normalizeLease() error {
	if r.Wait > longestWait {
		r.Wait = Forever
	}
	switch err := checkWait(r.Wait); {
	case err != nil:
		return err
	case r.Lease == "":
		return normalizeTTL(&r.TTL)
	case r.TTL != nil:
		return Errorf(CodeInvalid, "give ttl or lease, not both: a lease has its own ttl")
	case r.Wait != 0 && r.Request == "":
		return Errorf(CodeInvalid, "lease together with wait needs a request id, so that the wait can be found or "+
			"cancelled: add \"request\" with at least %d random characters", MinRequestID)
	}
	return normalizeLeaseID(&r.Lease)
}

func (r *AcquireRequest) normalizeMode() error {
	if r.Limit < 0 || r.Limit > MaxHoldersPerLock {
		return Errorf(CodeInvalid, "the limit of a semaphore must be from 1 to %d, not %d", MaxHoldersPerLock, r.Limit)
	}
	mode := Mode(strings.ToLower(strings.TrimSpace(string(r.Mode))))
	switch {
	case mode == "" && r.Limit > 0:
		mode = Shared
	case mode == "":
		mode = Exclusive
	case mode == Exclusive && r.Limit > 0:
		return Errorf(CodeInvalid, "limit makes a semaphore, which is shared: leave out limit or mode %q", Exclusive)
	case mode != Exclusive && mode != Shared:
		return Errorf(CodeInvalid, "mode must be %q or %q, not %s", Exclusive, Shared, Quote(string(r.Mode)))
	}
	r.Mode = mode
	return nil
}

// Normalize leaves one of three forms: Name and Token; Name or Names, and Request; Name and Force.
func (r *ReleaseRequest) Normalize() error {
	return cmp.Or(normalizeNames(&r.Name, &r.Names), r.checkForm(), r.check())
}

func (r *ReleaseRequest) checkForm() error {
	switch {
	case r.Names != nil && (r.Force || r.Token != 0):
		return Errorf(CodeInvalid, "token and force go with one name: to release names together, give the acquire's request")
	case r.Force && r.Token != 0:
		return Errorf(CodeInvalid, "give token or force, not both: force takes the holds to remove as tokens")
	case !r.Force && r.Tokens != nil:
		return Errorf(CodeInvalid, "tokens goes with force: to release your own hold, give token")
	case r.Tokens != nil && (len(r.Tokens) == 0 || slices.Contains(r.Tokens, 0)):
		return Errorf(CodeInvalid, "tokens is empty or has a 0: list the holds to remove, or leave it out to remove all")
	case len(r.Tokens) > MaxHoldersPerLock:
		return Errorf(CodeTooLarge, "tokens has %d entries: give at most %d", len(r.Tokens), MaxHoldersPerLock)
	case !r.Force && r.Token == 0 && r.Request == "":
		return Errorf(CodeInvalid, "say what to release: give the hold's token, the acquire's request, or force")
	}
	return nil
}

// Normalize requires a name and a token.
func (r *HoldRequest) Normalize() error {
	return cmp.Or(normalize(&r.Name, NormalizeName), checkToken(r.Token), r.check())
}

// Normalize requires a name and a token.
func (r *UpdateRequest) Normalize() error {
	return cmp.Or(normalize(&r.Name, NormalizeName), checkToken(r.Token), checkText("value", r.Value, MaxValue), r.check())
}

// Normalize requires a name.
func (r *ShowRequest) Normalize() error {
	return normalize(&r.Name, NormalizeName)
}

// Normalize fills in the size of the page.
func (r *ListRequest) Normalize() error {
	after := func(text string) (string, error) { return normalizeStart("after", text) }
	return cmp.Or(normalize(&r.Prefix, NormalizePrefix), normalize(&r.After, after), normalizePageSize(&r.Limit))
}

// Normalize fills in the TTL.
func (r *GrantLeaseRequest) Normalize() error {
	return cmp.Or(normalizeTTL(&r.TTL), r.check())
}

// Normalize requires a lease.
func (r *LeaseRequest) Normalize() error {
	return cmp.Or(normalizeLeaseID(&r.Lease), r.check())
}

// Normalize fills in the size of the page.
func (r *ListLeasesRequest) Normalize() error {
	return cmp.Or(checkText("after", r.After, maxLeaseID), normalizePageSize(&r.Limit))
}

// Normalize leaves at most one of Name and Prefix.
func (r *WatchRequest) Normalize() error {
	r.Cursor = strings.TrimSpace(r.Cursor)
	switch {
	case r.Name == "":
		return normalize(&r.Prefix, NormalizePrefix)
	case r.Prefix != "":
		return Errorf(CodeInvalid, "give name or prefix, not both")
	}
	return normalize(&r.Name, NormalizeName)
}

// Normalize requires at least one name.
func (c *MemberChange) Normalize() error {
	c.Add, c.Remove = strings.TrimSpace(c.Add), strings.TrimSpace(c.Remove)
	if c.Add == "" && c.Remove == "" {
		return Errorf(CodeInvalid, "give the name of a node as add or remove, or both to replace one by the other")
	}
	return cmp.Or(checkText("add", c.Add, MaxName), checkText("remove", c.Remove, MaxName))
}

func (r Retry) check() error {
	switch {
	case r.Attempt < 0 || r.Attempt > maxAttempt:
		return Errorf(CodeInvalid, "attempt counts from 1 to at most %d, and cannot be %d", maxAttempt, r.Attempt)
	case r.Request == "" && r.Attempt > 0:
		return Errorf(CodeInvalid, "attempt needs a request id: add \"request\", the same in every attempt")
	case r.Request != "" && utf8.RuneCountInString(r.Request) < MinRequestID:
		return Errorf(CodeInvalid, "request is too short to be unique: give at least %d random characters", MinRequestID)
	}
	return checkText("request", r.Request, MaxRequestID)
}

func normalize(text *string, rule func(string) (string, error)) error {
	normal, err := rule(*text)
	if err == nil {
		*text = normal
	}
	return err
}

func normalizeNames(name *string, names *[]string) error {
	switch {
	case len(*names) == 0:
		*names = nil
		return normalize(name, NormalizeName)
	case *name != "":
		return Errorf(CodeInvalid, "give name or names, not both")
	case len(*names) > MaxNamesPerRequest:
		return Errorf(CodeTooLarge, "names has %d entries: give at most %d", len(*names), MaxNamesPerRequest)
	}
	normal := slices.Clone(*names)
	for i := range normal {
		if err := normalize(&normal[i], NormalizeName); err != nil {
			return err
		}
		if slices.Contains(normal[:i], normal[i]) {
			return Errorf(CodeInvalid, "names has %s twice: give each name once", Quote(normal[i]))
		}
	}
	*names = normal
	return nil
}

func normalizeTTL(ttl **Duration) error {
	if *ttl == nil {
		*ttl = new(Duration(DefaultTTL))
	}
	return CheckTTL(**ttl)
}

func normalizeLeaseID(id *string) error {
	trimmed := strings.TrimFunc(*id, isBlank)
	if trimmed == "" {
		return Errorf(CodeInvalid, "lease is missing or blank: give the id that came with the lease")
	}
	*id = trimmed
	return checkText("lease", trimmed, maxLeaseID)
}

func normalizePageSize(limit *int) error {
	if *limit < 0 || *limit > MaxPageSize {
		return Errorf(CodeInvalid, "the limit of a page must be from 1 to %d, not %d: follow next for more", MaxPageSize, *limit)
	}
	*limit = cmp.Or(*limit, DefaultPageSize)
	return nil
}

func checkToken(token uint64) error {
	if token == 0 {
		return Errorf(CodeInvalid, "token is missing or 0: give the token that came with the grant")
	}
	return nil
}
