package eval

import (
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// reach is a lazy breadth-first walk from one value. It advances only when more values are needed, so a subject's groups
// are never visited for a resource that has no grants.
type reach struct {
	values   []reached // nearest first
	seen     positions // of the values
	expanded int       // how many values have had their steps taken
	stride   *plan.Stride
	tag      uint32 // the stride's, or 0 for a backward walk
	args     []ID   // of a step by rules, with the context filled in
	backward
}

type reached struct {
	id   ID
	from int32 // its predecessor's position
}

// fewReaches is how many walks are found by a search of the pool, which is quicker than the memo. Most requests have two.
const fewReaches = 4

// reachFrom returns the number of the walk that starts at a move's column of tuple.
func (m *Machine) reachFrom(stride *plan.Stride, tuple []ID) ID {
	start := tuple[stride.Column]
	if stride.Proc == nil {
		for number, r := range m.reaches.all[:min(m.reaches.used, fewReaches)] {
			if r.tag == stride.Tag && r.values[0].id == start {
				return ID(number)
			}
		}
		if m.reaches.used < fewReaches {
			return m.newReach(stride, start, nil)
		}
	}
	top := m.top
	args := m.stepArgs(stride.Move, tuple)
	args[0] = start
	at, isNew := m.memo.entry(stride.Tag, 0, args)
	if isNew {
		m.memo.words[at] = m.newReach(stride, start, args)
	}
	m.top = top
	return m.memo.words[at]
}

func (m *Machine) newReach(stride *plan.Stride, start ID, args []ID) ID {
	number, r := m.reaches.take()
	r.reset(stride)
	r.tag, r.args = stride.Tag, append(r.args, args...)
	m.visit(r, start, -1)
	return ID(number)
}

func (r *reach) reset(stride *plan.Stride) {
	r.values, r.args, r.expanded, r.stride, r.tag, r.backward = r.values[:0], r.args[:0], 0, stride, 0, backward{}
	r.seen.reset(firstSlots)
}

// position is -1 for a value that the walk has not come to.
func (r *reach) position(id ID) int { return r.seen.of(id) }

// reserve makes room for so many more values.
func (r *reach) reserve(more int) {
	if r.seen.holds(len(r.values) + more) {
		return
	}
	r.seen.reset(8 * (len(r.values) + more))
	for position, value := range r.values {
		r.seen.add(value.id, position)
	}
}

func (m *Machine) visit(r *reach, id ID, from int) {
	r.reserve(1)
	if r.seen.add(id, len(r.values)) {
		m.View.Prefetch(id)
		r.values = append(r.values, reached{id, int32(from)})
	}
}

// prefetchedRows is the most rows whose records are worth loading at once. More would only evict each other.
const prefetchedRows = 16

// visitEdges is visit for each row of a scan. It is the inner loop of most checks.
func (m *Machine) visitEdges(r *reach, rows []ID, from int) {
	r.reserve(len(rows) / 2)
	seen, values := r.seen, r.values
	if len(rows) <= 2*prefetchedRows {
		for i := 1; i < len(rows); i += 2 {
			if id := rows[i-1]; m.View.Holds(rows[i]) && seen.add(id, len(values)) {
				values = append(values, reached{id, int32(from)})
				m.View.Prefetch(id)
			}
		}
	} else {
		for len(rows) > 1 {
			if id := rows[0]; m.View.Holds(rows[1]) && seen.add(id, len(values)) {
				values, rows = append(values, reached{id, int32(from)}), rows[2:]
			} else {
				rows = seen.skipFiled(rows[2:])
			}
		}
	}
	r.values = values
}

// extend walks on until r has a value at the position, and reports whether it has.
func (m *Machine) extend(r *reach, position int) bool {
	for len(r.values) <= position && r.expanded < len(r.values) {
		m.expand(r)
	}
	return len(r.values) > position
}

// expand takes the steps from the next value.
func (m *Machine) expand(r *reach) {
	if m.Profile != nil && r.stride.Edge != nil { // any other step runs clauses, which count for themselves
		m.enterRule(r.stride.Step.Rules[0])
		defer m.leaveRule()
	}
	stride, from := r.stride, r.expanded
	if stride.Proc != nil {
		m.stepByRules(stride, r.args, r.values[from].id, func(next ID) { m.visit(r, next, from) })
	} else {
		mark := m.View.Mark()
		rows := m.View.Edges(stride.Scan.Relation, stride.Scan.Column, r.values[from].id)
		m.spend(1 + len(rows)/2)
		m.visitEdges(r, rows, from)
		m.View.Release(mark)
	}
	r.expanded++
}

// skipDeadEnds passes over the next values from which no stored edge leads on, such as groups that are in no other.
func (m *Machine) skipDeadEnds(r *reach) {
	if r.stride.Proc != nil {
		return
	}
	hasEdges, next := m.image.Store.Bit(r.stride.Scan.Relation.Index(r.stride.Scan.Column)), r.expanded
	for next < len(r.values) && m.View.Mask(r.values[next].id)&hasEdges == 0 {
		next++
	}
	m.spend(next - r.expanded)
	r.expanded = next
}

// walkReaches reports whether a walk comes to a value. It walks no further than that value.
func (m *Machine) walkReaches(number, id ID) bool {
	r := m.reaches.all[number]
	for r.position(id) < 0 {
		m.skipDeadEnds(r)
		if !m.extend(r, len(r.values)) {
			return false
		}
	}
	return true
}

// reachesFewer reports whether a walk has at most limit values.
func (m *Machine) reachesFewer(number ID, limit int) bool {
	return !m.extend(m.reaches.all[number], limit)
}
