package eval

import (
	"github.com/rose-ash/pdp/pkg/engine/internal/factstore"
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// stepArgs returns a frame for a move's step, with the context filled in from tuple.
func (m *Machine) stepArgs(move *plan.Move, tuple []ID) []ID {
	args := m.frame(2 + len(move.Context))
	args[0], args[1] = factstore.Unit, factstore.Unit
	for i, column := range move.Context {
		args[2+i] = tuple[column]
	}
	return args
}

func (m *Machine) stepByRules(stride *plan.Stride, args []ID, from ID, visit func(next ID)) {
	args[stride.From], args[1-stride.From] = from, factstore.Unit
	steps := m.all(stride.Proc, args)
	m.spend(1 + steps.count)
	for number := range steps.count {
		visit(steps.row(number)[1-stride.From])
	}
	m.done(steps)
}

// step visits the values one step from a tuple's value in the stride's column.
func (m *Machine) step(stride *plan.Stride, tuple []ID, from ID, visit func(next ID)) {
	top, mark := m.top, m.View.Mark()
	if stride.Proc != nil {
		m.stepByRules(stride, m.stepArgs(stride.Move, tuple), from, visit)
	} else {
		rows := m.View.Edges(stride.Scan.Relation, stride.Scan.Column, from)
		m.spend(1 + len(rows)/2)
		for ; len(rows) > 1; rows = rows[2:] {
			if m.View.Holds(rows[1]) {
				visit(rows[0])
			}
		}
	}
	m.top = top
	m.View.Release(mark)
}

// meet tries the walk's exit at every combination of the drivers' values, from the given driver
// inwards, nearest first. With out it collects all answers; without, it stops at the first and
// leaves the exit's answer in at.
func (m *Machine) meet(walk *plan.Walk, exit *plan.Proc, driver int, start, at []ID, out *table) bool {
	if driver == len(walk.Drivers) {
		if out == nil {
			return m.firstOfClauses(exit, at)
		}
		m.exitAll(walk, exit, start, at, out)
		return false
	}
	stride := walk.Drivers[driver]
	r := m.reaches.all[m.reachFrom(stride, start)]
	guard := m.guards[walk.Exit.Predicate.GuardAt+stride.Column]
	for i := 0; i < len(r.values); i++ {
		m.spend(1)
		// Staying one value ahead lets its record load while the exit is tried at this one. A walk that has a
		// Back comes here only for a proof, when it has already gone as far as it needs to.
		if i+1 == len(r.values) && r.expanded <= i && walk.Back == nil {
			m.extend(r, i+1)
		}
		if m.View.Mask(r.values[i].id)&guard == 0 {
			continue
		}
		at[stride.Column] = r.values[i].id
		if m.meet(walk, exit, driver+1, start, at, out) {
			return true
		}
	}
	return false
}

// begin returns the exit to try, and a frame with its first arguments.
func (m *Machine) begin(walk *plan.Walk, start []ID) (exit *plan.Proc, at []ID) {
	at = m.frame(len(start))
	copy(at, start)
	switch {
	case walk.Set == nil:
	case m.isAlone(walk.Set, start):
		return walk.ExitAlone, at
	default:
		at[walk.Set.Column] = m.reachFrom(walk.Set, start)
	}
	return walk.Exit, at
}

// isAlone reports whether no step leads on from the start, as for a subject who is in no group.
func (m *Machine) isAlone(set *plan.Stride, start []ID) bool {
	if set.Proc != nil {
		return false
	}
	mark := m.View.Mark()
	edges := m.View.Edges(set.Scan.Relation, set.Scan.Column, start[set.Column])
	m.View.Release(mark)
	return len(edges) == 0
}

// carryBack turns an answer of the exit into one for the start.
func carryBack(walk *plan.Walk, start, answer []ID) {
	for _, stride := range walk.Drivers {
		answer[stride.Column] = start[stride.Column]
	}
	if walk.Set != nil {
		answer[walk.Set.Column] = start[walk.Set.Column]
	}
}

// walkFirst is solveFirst for a walk that goes only forwards.
func (m *Machine) walkFirst(proc *plan.Proc, args []ID) ID {
	top, result := m.top, noAnswer
	exit, at := m.begin(proc.Walk, args)
	if m.meet(proc.Walk, exit, 0, args, at, nil) {
		if !proc.Ground {
			carryBack(proc.Walk, args, at)
		}
		result = m.memo.keep(at)
	}
	m.top = top
	return result
}

func (m *Machine) exitAll(walk *plan.Walk, exit *plan.Proc, start, at []ID, out *table) {
	top := m.top
	answers, answer := m.all(exit, at), m.frame(len(at))
	for number := range answers.count {
		copy(answer, answers.row(number))
		carryBack(walk, start, answer)
		out.add(answer)
	}
	m.done(answers)
	m.top = top
}

// seeds adds the answers that need no move of a free column.
func (m *Machine) seeds(walk *plan.Walk, args []ID, out *table) {
	top := m.top
	exit, at := m.begin(walk, args)
	m.meet(walk, exit, 0, args, at, out)
	m.top = top
}

func (m *Machine) walkAll(walk *plan.Walk, args []ID, out *table) {
	m.seeds(walk, args, out)
	top := m.top
	moved := m.frame(len(args))
	for number := 0; number < out.count; number++ {
		for _, stride := range walk.Spread {
			copy(moved, out.row(number))
			m.step(stride, args, moved[stride.Column], func(next ID) {
				moved[stride.Column] = next
				out.add(moved)
			})
		}
	}
	m.top = top
}
