package mvcc

// Span is the keys from Key up to, and without, End. As in etcd, an empty End means Key alone, and NoEnd means all
// keys from Key on.
type Span struct{ Key, End string }

// NoEnd is the End of a span that has none.
const NoEnd = "\x00"

// Prefix is the span of the keys that start with prefix.
func Prefix(prefix string) Span {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] < 0xff {
			return Span{prefix, prefix[:i] + string([]byte{prefix[i] + 1})}
		}
	}
	return Span{max(prefix, "\x00"), NoEnd}
}

// Contains reports whether a key is in the span.
func (s Span) Contains(key string) bool {
	if s.single() {
		return key == s.Key
	}
	return key >= s.Key && (s.End == NoEnd || key < s.End)
}

// After is the part of the span that follows a key: the next page of a listing.
func (s Span) After(key string) Span {
	if key < s.Key {
		return s
	}
	if s.single() {
		s.End = successor(s.Key)
	}
	return Span{successor(key), s.End}
}

func (s Span) single() bool { return s.End == "" }

func successor(key string) string { return key + "\x00" }
