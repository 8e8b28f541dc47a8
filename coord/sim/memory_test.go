package sim

import "reflect"

// reachableBytes estimates the memory that a value keeps alive, short of the simulator's own.
// The heap's size would not do: it has the judge's history, and other tests.
func reachableBytes(root any) int {
	m := memory{seen: map[uintptr]bool{}}
	m.walk(reflect.ValueOf(root))
	return m.bytes
}

type memory struct {
	seen  map[uintptr]bool
	bytes int
}

// first counts an allocation, unless it has been counted.
func (m *memory) first(v reflect.Value, size int) bool {
	if v.IsNil() || m.seen[v.Pointer()] {
		return false
	}
	m.seen[v.Pointer()] = true
	m.bytes += size
	return true
}

func (m *memory) walk(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		if v.Type() != reflect.TypeFor[*process]() && m.first(v, int(v.Type().Elem().Size())) {
			m.walk(v.Elem())
		}
	case reflect.Interface:
		m.walk(v.Elem())
	case reflect.String:
		m.bytes += v.Len()
	case reflect.Struct:
		for i := range v.NumField() {
			m.walk(v.Field(i))
		}
	case reflect.Slice:
		if m.first(v, v.Cap()*int(v.Type().Elem().Size())) {
			m.walkItems(v)
		}
	case reflect.Array:
		m.walkItems(v)
	case reflect.Map:
		if m.first(v, v.Len()*int(v.Type().Key().Size()+v.Type().Elem().Size())) {
			for key, value := range v.Seq2() {
				m.walk(key)
				m.walk(value)
			}
		}
	}
}

func (m *memory) walkItems(v reflect.Value) {
	if v.Type().Elem().Kind() < reflect.Array {
		return // numbers
	}
	for i := range v.Len() {
		m.walk(v.Index(i))
	}
}
