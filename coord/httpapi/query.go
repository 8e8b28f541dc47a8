package httpapi

import (
	"maps"
	"net/url"
	"slices"

	"rubicon/coord/api"
)

// parameter is one that a route takes in its query.
type parameter struct {
	name string
	set  func(string) error
}

func textParameter(name string, out *string) parameter {
	return parameter{name, func(text string) error { *out = text; return nil }}
}

// nameParameter refuses an empty name, which is a script's unset variable and not a wish for all locks.
func nameParameter(out *string) parameter {
	return parameter{"name", func(text string) (err error) { *out, err = api.NormalizeName(text); return err }}
}

func base64Parameter(name string, out *api.Base64) parameter {
	return parameter{name, func(text string) error { return out.UnmarshalText([]byte(text)) }}
}

// filled refuses an empty value, where leaving the parameter out asks for something else.
func filled(p parameter) parameter {
	return parameter{p.name, func(text string) error {
		if text == "" {
			return invalid("it is empty: give it a value, or leave it out")
		}
		return p.set(text)
	}}
}

func numberParameter[T int | int64](name string, out *T) parameter {
	return parameter{name, func(text string) (err error) { *out, err = parseInt[T](text); return err }}
}

// flagParameter is also set by its name alone.
func flagParameter(name string, out *bool) parameter {
	return parameter{name, func(text string) (err error) {
		if *out = true; text != "" {
			*out, err = parseBool(text)
		}
		return err
	}}
}

// decodeQuery refuses, by name, a parameter that is unknown or repeated. It never shows the value of an unknown
// one, which may be a misplaced secret.
func decodeQuery(query string, known ...parameter) error {
	if query == "" {
		return nil
	}
	values, err := url.ParseQuery(query)
	if err != nil {
		return invalid("the query is malformed: write %% as %%25, ; as %%3B, & as %%26 and + as %%2B")
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		at := slices.IndexFunc(known, func(p parameter) bool { return p.name == name })
		switch {
		case at < 0:
			return unknownParameter(name, known)
		case len(values[name]) > 1:
			return invalid("query parameter %q is repeated: give it once", name)
		}
		if failure := api.AsError(known[at].set(values.Get(name))); failure != nil {
			return api.Errorf(failure.Code, "query parameter %q: %s", name, failure.Message)
		}
	}
	return nil
}

func unknownParameter(name string, known []parameter) error {
	var names []string
	for _, p := range known {
		names = append(names, p.name)
	}
	return invalid("unknown query parameter %s: %s in its query", api.Quote(name), offer(names))
}
