package exhaust

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"reflect"
	"slices"
	"time"

	"rubicon/caesar"
)

// ignored lists the fields that a fingerprint leaves out, beside all times. Any other field counts, also a new one.
var ignored = []string{
	// These never change, or are only counted.
	"Node.config", "Node.timing", "Node.links", "Node.suspectedAt", "Node.stats",
	// These serve forgetting, catching up and the search for gaps, whose timers never fire.
	"Node.peers", "Node.gaps", "Node.known", "batchEffects.applied",
	// These stay empty without a base or a prefix.
	"delivery.forBase", "slotTable.ordered", "index.prefixes", "index.prefixCounts", "Preds.Base",
}

type fingerprint [sha256.Size]byte

// printer reads the private state of a node by reflection.
type printer struct {
	fields  map[reflect.Type][]int
	bytes   []byte
	seen    []uintptr
	journal bool
}

// print tells apart any two nodes that can behave differently. The journal matters only to one that may yet crash.
func (p *printer) print(n *caesar.Node, journal bool) fingerprint {
	p.bytes, p.seen, p.journal = p.bytes[:0], p.seen[:0], journal
	p.walk(reflect.ValueOf(n))
	return sha256.Sum256(p.bytes)
}

func (p *printer) put(x uint64) { p.bytes = binary.AppendUvarint(p.bytes, x) }

func (p *printer) flag(b bool) {
	if b {
		p.put(1)
	} else {
		p.put(0)
	}
}

func (p *printer) walk(v reflect.Value) {
	switch v.Kind() {
	case reflect.Bool:
		p.flag(v.Bool())
	case reflect.Int:
		p.bytes = binary.AppendVarint(p.bytes, v.Int())
	case reflect.Uint8, reflect.Uint32, reflect.Uint64:
		p.put(v.Uint())
	case reflect.String:
		p.bytes = append(binary.AppendVarint(p.bytes, int64(v.Len())), v.String()...)
	case reflect.Slice, reflect.Array:
		p.walkList(v)
	case reflect.Struct:
		for _, i := range p.fieldsOf(v.Type()) {
			p.walk(v.Field(i))
		}
	case reflect.Pointer:
		p.walkPointer(v)
	case reflect.Map:
		p.walkMap(v)
	default:
		panic("exhaust: no fingerprint for a " + v.Type().String())
	}
}

func (p *printer) walkList(v reflect.Value) {
	isBytes := v.Type() == reflect.TypeFor[[]byte]() // the journal, or a payload: those are all empty
	if isBytes && !p.journal {
		return
	}
	p.bytes = binary.AppendVarint(p.bytes, int64(v.Len()))
	if isBytes {
		p.bytes = append(p.bytes, v.Bytes()...)
		return
	}
	for i := range v.Len() {
		p.walk(v.Index(i))
	}
}

func (p *printer) walkPointer(v reflect.Value) {
	p.flag(v.IsNil())
	switch {
	case v.IsNil():
	case v.Type() == reflect.TypeFor[*caesar.Command]():
		// The commands of a scope differ in nothing else.
		p.put(uint64((*caesar.Command)(v.UnsafePointer()).Proposed))
	default:
		at := slices.Index(p.seen, v.Pointer())
		p.bytes = binary.AppendVarint(p.bytes, int64(at))
		if at < 0 {
			p.seen = append(p.seen, v.Pointer())
			p.walk(v.Elem())
		}
	}
}

func (p *printer) walkMap(v reflect.Value) {
	p.bytes = binary.AppendVarint(p.bytes, int64(v.Len()))
	if v.Len() == 0 {
		return
	}
	keys := v.MapKeys()
	slices.SortFunc(keys, func(a, b reflect.Value) int {
		if a.CanUint() {
			return cmp.Compare(a.Uint(), b.Uint())
		}
		return cmp.Compare(a.String(), b.String())
	})
	for _, key := range keys {
		p.walk(key)
		p.walk(v.MapIndex(key))
	}
}

func (p *printer) fieldsOf(t reflect.Type) []int {
	fields, found := p.fields[t]
	if !found {
		for i := range t.NumField() {
			if f := t.Field(i); f.Type != reflect.TypeFor[time.Duration]() && !slices.Contains(ignored, t.Name()+"."+f.Name) {
				fields = append(fields, i)
			}
		}
		p.fields[t] = fields
	}
	return fields
}
