package rubicon

import (
	"cmp"
	"context"
	"iter"
	"net/url"
	"slices"
	"strconv"
	"unicode/utf8"

	"rubicon/coord/api"
)

// Space is a set of keys with one revision, which rises with each call that changes any of them. Keys and values are
// any bytes. It is safe for concurrent use.
type Space struct {
	client *Client
	name   string
}

// Keys returns the space "default".
func (c *Client) Keys() *Space { return c.Space("") }

// Space returns the space of that name, which needs no creating. If the name is not valid, its calls fail.
func (c *Client) Space(name string) *Space {
	return &Space{client: c, name: cmp.Or(name, api.DefaultSpace)}
}

// errNoKey is needed where a node would take a missing key for the empty prefix.
var errNoKey = api.Errorf(api.CodeInvalid, "the key is empty: give 1 to %d bytes", api.MaxKey)

// Get returns the entry of a key, or fails with [ErrNotFound].
func (s *Space) Get(ctx context.Context, key string, options ...ReadOption) (Entry, error) {
	if key == "" {
		return Entry{}, errNoKey
	}
	r := newReading(options)
	request := api.GetKeysRequest{Space: s.name, Key: key, Revision: r.revision, Stale: r.stale}
	return readKeys(ctx, s.client, &request, func(answer *api.SessionMessage) *Entry { return answer.Entry })
}

// List returns one page of the keys that start with prefix, in order. [Space.All] reads all pages.
func (s *Space) List(ctx context.Context, prefix string, options ...ReadOption) (KeyPage, error) {
	r := newReading(options)
	request := api.GetKeysRequest{Space: s.name, Prefix: prefix, Limit: r.pageSize, After: r.after, Revision: r.revision, Stale: r.stale}
	return readKeys(ctx, s.client, &request, func(answer *api.SessionMessage) *KeyPage { return answer.Keys })
}

// All yields the keys that start with prefix, in order, as they were at one revision, which each entry has as its
// Revision. An error ends it: [ErrCompacted], if the loop has outlasted that revision.
func (s *Space) All(ctx context.Context, prefix string, options ...ReadOption) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		first := slices.Concat([]ReadOption{PageSize(api.MaxPageSize)}, options)
		for next := first; ; {
			page, err := s.List(ctx, prefix, next...)
			if err != nil {
				yield(Entry{}, err)
				return
			}
			revision := cmp.Or(newReading(next).revision, page.Revision)
			for _, entry := range page.Keys {
				entry.Revision = revision
				if !yield(entry, nil) {
					return
				}
			}
			if page.Next == "" {
				return
			}
			next = slices.Concat(first, []ReadOption{After(page.Next), AtRevision(revision)})
		}
	}
}

func readKeys[T any](ctx context.Context, c *Client, request *api.GetKeysRequest, part func(*api.SessionMessage) *T) (none T, err error) {
	if err := request.Normalize(); err != nil {
		return none, err
	}
	if request.Stale {
		query := keyQuery(request.Space, request.Key, request.Prefix)
		query.Set("stale", "true")
		if request.Revision != 0 {
			query.Set("revision", strconv.FormatInt(request.Revision, 10))
		}
		if request.Limit != 0 {
			query.Set("limit", strconv.Itoa(request.Limit))
		}
		if request.After != "" {
			query.Set("after", request.After)
		}
		return fetch[T](ctx, c, "/v1/keys", query)
	}
	read := &call{request: api.SessionRequest{GetKeys: request}}
	if err := c.do(ctx, read); err != nil {
		return none, err
	}
	return *part(&read.answer), nil
}

// keyQuery names a key or, without one, a prefix.
func keyQuery(space, key, prefix string) url.Values {
	field, text := "key", key
	if key == "" {
		field, text = "prefix", prefix
	}
	if !utf8.ValidString(text) {
		encoded, _ := api.Base64(text).MarshalText() // it cannot fail
		field, text = field+"_base64", string(encoded)
	}
	return url.Values{"space": {space}, field: {text}}
}
