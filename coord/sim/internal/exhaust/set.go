package exhaust

import "iter"

// set is an immutable set of small numbers that can be a map's key: two bytes for each, in rising order.
type set[T ~uint16] string

func (s set[T]) size() int { return len(s) / 2 }

func (s set[T]) all() iter.Seq[T] {
	return func(yield func(T) bool) {
		for i := 0; i < len(s) && yield(T(s[i])<<8|T(s[i+1])); i += 2 {
		}
	}
}

func (s set[T]) has(x T) bool {
	for member := range s.all() {
		if member >= x {
			return member == x
		}
	}
	return false
}

func (s set[T]) with(x T) set[T] {
	if s.has(x) {
		return s
	}
	return s.union(set[T]([]byte{byte(x >> 8), byte(x)}))
}

func (s set[T]) union(t set[T]) set[T] {
	both := make([]byte, 0, 128)
	for s != "" && t != "" {
		x, y := int(s[0])<<8|int(s[1]), int(t[0])<<8|int(t[1])
		both = append(both, byte(min(x, y)>>8), byte(min(x, y)))
		if x <= y {
			s = s[2:]
		}
		if y <= x {
			t = t[2:]
		}
	}
	return set[T](append(append(both, s...), t...))
}

func (s set[T]) filter(keep func(T) bool) set[T] {
	kept := make([]byte, 0, 128)
	for x := range s.all() {
		if keep(x) {
			kept = append(kept, byte(x>>8), byte(x))
		}
	}
	if len(kept) == len(s) {
		return s
	}
	return set[T](kept)
}

// table numbers values in the order in which they first come.
type table[T ~uint16, K comparable, V any] struct {
	numbers map[K]T
	values  []V
}

func (t *table[T, K, V]) number(key K, value func() V) T {
	number, found := t.numbers[key]
	if !found {
		if t.numbers == nil {
			t.numbers = map[K]T{}
		}
		number = T(len(t.values))
		if int(number) != len(t.values) {
			panic("exhaust: the scope has too many different messages or outcomes")
		}
		t.numbers[key], t.values = number, append(t.values, value())
	}
	return number
}
