package eval

import (
	"fmt"
	"math"
	"slices"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// noAnswer is the memo's value for a First call that failed. Any other is where its answer is kept. A ground call needs
// no answer, so a ground walk keeps the arguments of the exit that held, for its proof.
const noAnswer = unset - 1

// first finds one answer of a First procedure, and leaves it in args.
func (m *Machine) first(proc *plan.Proc, args []ID) bool {
	if proc.Indirect {
		proc = m.choose(proc, args)
	}
	if proc.Tag == 0 {
		return m.firstOfClauses(proc, args)
	}
	if walk := proc.Walk; walk != nil && walk.Back != nil {
		if back := m.backFrom(walk.Back, args); back.isComplete() {
			return back.position(args[walk.Back.Stride.Column]) >= 0
		}
	}
	at, isNew := m.memo.entry(proc.Tag, 0, args)
	if isNew {
		m.enter(proc)
		result := m.solveFirst(proc, args)
		m.leave(proc)
		m.memo.words[at] = result
	}
	result := m.memo.words[at]
	if result == unset {
		m.paradox(proc, args)
	}
	if result != noAnswer && !proc.Ground {
		copy(args, m.memo.words[result:])
	}
	return result != noAnswer
}

// solveFirst returns the memo's value for a call.
func (m *Machine) solveFirst(proc *plan.Proc, args []ID) ID {
	var found bool
	switch {
	case proc.Strategy == plan.Walks && proc.Walk.Back == nil:
		return m.walkFirst(proc, args)
	case proc.Strategy == plan.Walks:
		found = m.bothWays(proc.Walk, m.backFrom(proc.Walk.Back, args), args)
	case proc.Strategy == plan.Fixpoint:
		answers := m.fixpoint(proc, args)
		copy(args, answers.rows)
		found = answers.count > 0
	case proc.Strategy == plan.Ask:
		found = m.ask(proc.Predicate, args)
	default:
		found = m.firstOfClauses(proc, args)
	}
	switch {
	case !found:
		return noAnswer
	case proc.Ground:
		return 0
	}
	return m.memo.keep(args)
}

func (m *Machine) firstOfClauses(proc *plan.Proc, args []ID) bool {
	top := m.top
	clause, registers := m.clauses(proc, args, nil)
	if clause != nil && !proc.Ground {
		for column, term := range clause.Rule.Head {
			args[column] = m.value(term, registers)
		}
	}
	m.top = top
	return clause != nil
}

// clauses runs a procedure's clauses until one stops. It returns that one, and leaves its frame on the stack.
func (m *Machine) clauses(proc *plan.Proc, args []ID, out *table) (*plan.Clause, []ID) {
	if proc.Index != nil {
		return m.indexedClauses(proc, args, out)
	}
	m.spend(1 + len(proc.Clauses)/8)
	top, guarded, mask := m.top, -1, uint32(0)
	for _, clause := range proc.Clauses {
		if column := clause.Guard; column >= 0 {
			if column != guarded {
				guarded, mask = column, m.View.Mask(args[column])
			}
			if mask&m.guards[clause.Rule.GuardAt+column] == 0 {
				continue
			}
		}
		registers := m.frame(clause.Registers)
		if m.bind(clause.Entry, args, registers, 0) && m.runClause(clause, registers, out) {
			return clause, registers
		}
		m.top = top
	}
	return nil, nil
}

// indexedClauses is clauses for a procedure that has many.
func (m *Machine) indexedClauses(proc *plan.Proc, args []ID, out *table) (*plan.Clause, []ID) {
	start := len(m.picked)
	defer func() { m.picked = m.picked[:start] }()
	m.picked = append(m.picked, proc.Index.Always...)
	pick := func(column int, value ID) {
		m.spend(1)
		if constant, named := m.image.terms[value]; named {
			m.picked = append(m.picked, proc.Index.ByKey[plan.IndexKey{Column: column, Constant: constant}]...)
		}
	}
	for _, column := range proc.Index.Columns {
		if proc.Mode.At(column) == plan.Bound {
			pick(column, args[column])
			continue
		}
		r := m.reaches.all[args[column]]
		m.extend(r, math.MaxInt)
		for _, value := range r.values {
			pick(column, value.id)
		}
	}
	slices.Sort(m.picked[start:])
	top := m.top
	for _, number := range m.picked[start:] {
		m.spend(1)
		clause := proc.Clauses[number]
		registers := m.frame(clause.Registers)
		if m.bind(clause.Entry, args, registers, 0) && m.runClause(clause, registers, out) {
			return clause, registers
		}
		m.top = top
	}
	return nil, nil
}

// all finds every answer of a procedure. Pass them to done afterwards.
func (m *Machine) all(proc *plan.Proc, args []ID) *table {
	if proc.Indirect {
		proc = m.choose(proc, args)
	}
	if proc.Tag == 0 {
		answers := m.solveAll(proc, args)
		answers.borrowed = true
		return answers
	}
	at, isNew := m.memo.entry(proc.Tag, 0, args)
	if isNew {
		m.enter(proc)
		answers := m.solveAll(proc, args)
		m.leave(proc)
		m.memo.words[at] = ID(answers.number)
	} else if m.memo.words[at] == unset {
		m.paradox(proc, args)
	}
	return m.tables.all[m.memo.words[at]]
}

func (m *Machine) done(answers *table) {
	if answers.borrowed {
		m.release(answers)
	}
}

func (m *Machine) solveAll(proc *plan.Proc, args []ID) *table {
	if proc.Strategy == plan.Fixpoint {
		return m.fixpoint(proc, args)
	}
	answers := m.newTable(len(args))
	switch proc.Strategy {
	case plan.Walks:
		m.walkAll(proc.Walk, args, answers)
	case plan.Ask:
		if m.ask(proc.Predicate, args) {
			answers.add(args)
		}
	default:
		m.clauses(proc, args, answers)
	}
	return answers
}

func (m *Machine) names(args []ID) []string {
	names := make([]string, len(args))
	for i, id := range args {
		names[i] = m.View.Name(id)
	}
	return names
}

func (m *Machine) ask(predicate *plan.Predicate, args []ID) bool {
	if m.Ask == nil {
		panic(abort{fmt.Errorf("the request cannot answer the external predicate %s", datalog.Constant(predicate.Name))})
	}
	m.spend(100)
	holds, err := m.Ask(predicate.Name, m.names(args[:predicate.Arity]))
	if err != nil {
		panic(abort{err})
	}
	return holds
}

// paradox ends a call that is needed for its own answer, which only recursion through negation allows.
func (m *Machine) paradox(proc *plan.Proc, args []ID) {
	if proc.Predicate.Nests {
		panic(tooTangled{proc.Predicate.Component})
	}
	fact := append([]string{proc.Predicate.Name}, m.names(args[:proc.Predicate.Arity])...)
	panic(abort{fmt.Errorf("the facts form a cycle through negation at %s", datalog.AppendFact(nil, fact))})
}
