package locks

import (
	"errors"
	"iter"
	"strings"

	"github.com/google/btree"
)

const treeDegree = 16

// Floor is the last token of a free name. It is kept until timestamps have passed it, since the next token
// could otherwise be a repeat.
type Floor struct {
	Name  string
	Token uint64
}

// View is a table's content. One from Freeze never changes, and any goroutine may read it.
type View struct {
	locks  *btree.BTreeG[Lock]
	floors *btree.BTreeG[Floor]
}

func newView() View {
	return View{
		locks:  btree.NewG(treeDegree, func(a, b Lock) bool { return a.Name < b.Name }),
		floors: btree.NewG(treeDegree, func(a, b Floor) bool { return a.Name < b.Name }),
	}
}

// Len counts the names that have claims.
func (v View) Len() int { return v.locks.Len() }

// Locks yields, in order, the names with claims that start with prefix and come after a name.
func (v View) Locks(prefix, after string) iter.Seq[Lock] {
	return func(yield func(Lock) bool) {
		v.locks.AscendGreaterOrEqual(Lock{Name: max(prefix, after+"\x00")}, func(l Lock) bool {
			return strings.HasPrefix(l.Name, prefix) && yield(l)
		})
	}
}

// Floors yields the floors in order of name.
func (v View) Floors() iter.Seq[Floor] {
	return func(yield func(Floor) bool) { v.floors.Ascend(yield) }
}

// HasFloor reports whether a free name still takes memory.
func (v View) HasFloor(name string) bool { return v.floors.Has(Floor{Name: name}) }

// Freeze returns the present content, in constant time.
func (t *Table) Freeze() View {
	t.generation++
	return View{locks: t.locks.Clone(), floors: t.floors.Clone()}
}

// Restore adds a lock that was read from a View, and takes over its claims. It refuses one that no table could
// have held; the table must then be dropped.
func (t *Table) Restore(name string, lastToken uint64, claims []*Claim) error {
	if name == "" || len(claims) == 0 {
		return errors.New("a lock has no name or no claims")
	}
	q := newQueue(t.generation, lastToken)
	var previous uint64
	for i, c := range claims {
		if q.position(c.ID) >= 0 || c.Shared && q.shared > 0 && c.Limit != q.limit {
			return errors.New("a lock's claims contradict each other")
		}
		if c.Held() {
			if i > int(q.holders) || !q.admits(c, t.limits.Holders) || c.Token <= previous || c.Token > lastToken {
				return errors.New("a lock has holders that could not have been granted")
			}
			previous = c.Token
			q.holders++
		}
		q.push(c)
	}
	if _, twice := t.locks.ReplaceOrInsert(Lock{name, q}); twice || t.HasFloor(name) {
		return errors.New("a name occurs twice")
	}
	t.waiters += len(claims) - int(q.holders)
	t.recent = Lock{}
	return nil
}

// RestoreFloor adds a floor that was read from a View.
func (t *Table) RestoreFloor(f Floor) error {
	if _, twice := t.floors.ReplaceOrInsert(f); twice || t.Lock(f.Name).queue != nil {
		return errors.New("a name occurs twice")
	}
	return nil
}
