package eval

import (
	"errors"
	"slices"
	"time"

	"github.com/rose-ash/pdp/pkg/engine/internal/factstore"
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// ID is factstore.ID. Registers and arguments also use it for the number of a walk.
type ID = factstore.ID

// ErrBudget ends an evaluation that has done as much work as it may.
var ErrBudget = errors.New("the work budget is used up")

// Machine evaluates one request at a time, and keeps its memory for the next.
type Machine struct {
	View factstore.View
	// Ask answers external predicates.
	Ask func(predicate string, args []string) (bool, error)

	// Now is the time of the request.
	Now time.Time
	// Profile, if set, counts the work of each rule.
	Profile *Profile

	image     *Image
	constants []ID
	guards    []uint32
	fuel      int
	spent     int
	costliest int // the most that one question of a series has spent
	metering

	// Frames are slices of stack. When it is reallocated, earlier frames stay valid in the old array.
	stack []ID
	top   int

	memo        memo
	tables      pool[table]
	spare       []*table
	reaches     pool[reach]
	tabled      []int // the components for which nested calls have failed
	nestedCalls int
	picked      []int32 // the clauses that indexes have chosen, as a stack

	outcomes []outcome
	computed []ID
	fixpoints
	marks *marks // nil until a look-up needs them
	proof prover
}

// abort carries an error up through the evaluator's recursion, to Run.
type abort struct{ err error }

// Open starts a request. The caller then opens View.
func (m *Machine) Open(image *Image) {
	m.image, m.constants, m.guards, m.spent, m.costliest = image, image.constants, image.guards, 0, 0
	m.fuel, m.due = 0, -meterInterval
}

// Close ends the request. It reports whether the machine is still small enough to be worth keeping.
func (m *Machine) Close() (reusable bool) {
	m.Forget()
	m.View.Close()
	m.tabled = m.tabled[:0]
	m.image, m.constants, m.guards, m.Ask, m.Profile = nil, nil, nil, nil, nil
	reusable = m.closeMeter() && m.spent < 1<<19
	if m.marks != nil {
		spareMarks.Put(m.marks)
		m.marks = nil
	}
	return reusable
}

// Forget drops all remembered answers.
func (m *Machine) Forget() {
	m.memo.reset()
	m.tables.used, m.spare, m.reaches.used = 0, m.spare[:0], 0
	m.outcomes, m.computed = m.outcomes[:0], m.computed[:0]
	m.resetFixpoints()
}

// Run calls do, in which the machine's other methods may be used, with a budget of steps. It may call
// do again from the start, so only what do does last may count.
func (m *Machine) Run(budget int, do func()) (err error) {
	outer := m.fuel
	m.setFuel(budget)
	for again := true; again; {
		again, err = m.tryOnce(do)
	}
	m.spent += budget - m.fuel
	m.setFuel(outer - (budget - m.fuel))
	return err
}

func (m *Machine) tryOnce(do func()) (again bool, err error) {
	top, mark, nestedCalls := m.top, m.View.Mark(), m.nestedCalls
	defer func() {
		switch cause := recover().(type) {
		case nil:
			return
		case abort:
			err = cause.err
		case tooTangled:
			if slices.Contains(m.tabled, cause.component) {
				panic("a fixpoint was asked for its own answer")
			}
			m.tabled, again = append(m.tabled, cause.component), true
		default:
			panic(cause)
		}
		m.Forget() // tables were left half filled
		m.View.Release(mark)
		m.top, m.nestedCalls = top, nestedCalls
	}()
	do()
	return false, nil
}

func (m *Machine) spend(steps int) {
	m.fuel -= steps
	if m.fuel < m.floor {
		m.belowFloor(steps)
	}
}

// frame returns uncleared words that last until top is set back.
func (m *Machine) frame(words int) []ID {
	m.top += words
	if m.top > len(m.stack) {
		m.stack = make([]ID, 2*m.top+256)
	}
	return m.stack[m.top-words : m.top : m.top]
}

func (m *Machine) value(term plan.Term, registers []ID) ID {
	if term >= 0 {
		return registers[term]
	}
	return m.constants[^term]
}

func (m *Machine) values(terms []plan.Term, registers []ID) []ID {
	values := m.frame(len(terms))
	for i, term := range terms {
		values[i] = m.value(term, registers)
	}
	return values
}

// pool hands out objects whose memory outlives a request.
type pool[T any] struct {
	all  []*T
	used int
}

func (p *pool[T]) take() (number int, item *T) {
	if p.used == len(p.all) {
		p.all = append(p.all, new(T))
	}
	p.used++
	return p.used - 1, p.all[p.used-1]
}

// newTable returns an empty table. Give it to release if nothing remembers it.
func (m *Machine) newTable(width int) (t *table) {
	if last := len(m.spare) - 1; last >= 0 {
		t, m.spare = m.spare[last], m.spare[:last]
	} else {
		var number int
		number, t = m.tables.take()
		t.number = number
	}
	t.reset(width)
	return t
}

func (m *Machine) release(t *table) { m.spare = append(m.spare, t) }

// Holds reports whether a fact holds.
func (m *Machine) Holds(predicate *plan.Predicate, args []ID) bool {
	if !predicate.Recursive && predicate.Ground.Strategy == plan.Joins { // skip the memo: no rule needs this answer, and its parts are cached
		return m.firstOfClauses(predicate.Ground, args)
	}
	return m.first(predicate.Ground, args)
}

// Match returns the facts that agree with args in the columns that mode binds, end to end.
// The other columns of args must be factstore.Unit.
func (m *Machine) Match(predicate *plan.Predicate, mode plan.Mode, args []ID) []ID {
	proc := m.image.Program.Proc(predicate, mode)
	answers := m.all(proc, args)
	defer m.done(answers)
	return slices.Clone(answers.rows)
}

// Query returns a query's answers, end to end.
func (m *Machine) Query(query *plan.Query, constants []ID) []ID {
	m.constants = append(slices.Clip(m.image.constants), constants...)
	top, answers := m.top, m.newTable(len(query.Clause.Rule.Head))
	m.run(query.Clause.First, m.frame(query.Clause.Registers), answers)
	m.top = top
	defer m.release(answers)
	return slices.Clone(answers.rows)
}
