package eval

import (
	"errors"
	"slices"

	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine/internal/factstore"
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// Question asks for the values of one column of a predicate, the others being known.
type Question struct {
	Predicate *plan.Predicate
	Args      []ID // factstore.Unit in Column
	Column    int
	Span      factstore.Span
	Keep      func(name string) bool // may be nil
}

// Lookup returns a question's first answers in bytewise order: limit of them, or all for 0.
//
// Deriving every answer is quick when there are few. Checking names in order until the page is
// full is quick when there are many. Nobody knows beforehand which it is, so the two take turns
// with growing allowances, and the cost stays within a small multiple of the better one's.
func (m *Machine) Lookup(q Question, limit int) []ID {
	m.isLookup = true
	if limit == 0 || q.Predicate.Computed>>q.Column&1 != 0 {
		return m.smallest(q, m.valuesOf(q.Predicate, q.Args, q.Column, q.Span), limit)
	}
	scan := scanner{Question: q, names: m.View.Names(q.Span), args: slices.Clone(q.Args)}
	for allowance := 4*limit + 1000; ; allowance *= 3 {
		if values, done := m.attempt(allowance, q.Predicate, q.Args, q.Column, q.Span); done {
			return m.smallest(q, values, limit)
		}
		if scan.guard == 0 {
			scan.guard = m.guardOf(q)
		}
		// Keep checking names beyond one turn as long as, at the current rate, the page will soon be full.
		for turn := 0; turn == 0 || turn < 16 && scan.gained*(16-turn) >= limit-len(scan.found); turn++ {
			if m.scanNames(&scan, limit, allowance) {
				return scan.found
			}
		}
	}
}

// Count returns how many answers a question has.
func (m *Machine) Count(q Question) int {
	m.isLookup = true
	values := m.valuesOf(q.Predicate, q.Args, q.Column, q.Span)
	if q.Keep != nil {
		values = without(values, func(id ID) bool { return !q.Keep(m.View.Name(id)) })
	}
	return len(values)
}

// attempt is valuesOf, unless that takes more than allowance.
func (m *Machine) attempt(allowance int, predicate *plan.Predicate, args []ID, column int, span factstore.Span) (values []ID, done bool) {
	last := allowance >= m.fuel
	err := m.Run(min(allowance, m.fuel), func() { values = m.valuesOf(predicate, args, column, span) })
	if err != nil && (last || !errors.Is(err, ErrBudget)) {
		panic(abort{err})
	}
	return values, err == nil
}

// scanner checks names in order.
type scanner struct {
	Question
	names  factstore.Names
	guard  uint32
	args   []ID
	found  []ID
	gained int // in its last turn
}

// scanNames reports whether the page is finished.
func (m *Machine) scanNames(s *scanner, limit, allowance int) bool {
	stop := m.fuel - allowance
	s.gained = 0
	for skipped := 0; m.fuel > stop; {
		id := s.names.Next()
		if id == factstore.Unit {
			return true
		}
		if m.View.Mask(id)&s.guard == 0 {
			skipped++
			m.spend(skipped / 4)
			skipped %= 4
			continue
		}
		s.args[s.Column] = id
		if m.holdsOnce(s.Predicate, s.args) && (s.Keep == nil || s.Keep(m.View.Name(id))) {
			s.found, s.gained = append(s.found, id), s.gained+1
			if len(s.found) == limit {
				return true
			}
		}
	}
	return false
}

// holdsOnce is Holds for one of a long series of questions. It clears the memo now and then, so that it fits the CPU
// cache.
func (m *Machine) holdsOnce(predicate *plan.Predicate, args []ID) bool {
	before := m.fuel
	holds := m.Holds(predicate, args)
	// Clearing the memo loses shared work, such as the subject's walk, so the costlier that is, the rarer the clearing.
	m.costliest = max(m.costliest, before-m.fuel)
	if m.memo.count > 256+4*m.costliest {
		m.Forget()
	}
	return holds
}

// smallest returns, in order, the first values that a question keeps. It reorders values.
func (m *Machine) smallest(q Question, values []ID, limit int) (found []ID) {
	for len(values) > 0 {
		// Sort only about as many as are wanted: split off the smallest first.
		part := values
		for limit > 0 && len(part) > 2*limit+64 {
			part = part[:m.partition(part)]
		}
		slices.SortFunc(part, parallel.Yielding(m.View.Compare))
		for _, id := range part {
			if q.Keep == nil || q.Keep(m.View.Name(id)) {
				found = append(found, id)
				if len(found) == limit {
					return found
				}
			}
		}
		values = values[len(part):]
	}
	return found
}

// partition moves some of the smallest of three or more distinct values to the front, and returns how many.
func (m *Machine) partition(values []ID) int {
	samples := [3]ID{values[0], values[len(values)/2], values[len(values)-1]}
	slices.SortFunc(samples[:], m.View.Compare)
	front := 0
	for i, id := range values {
		parallel.YieldEvery(1024, i)
		if m.View.Compare(id, samples[1]) <= 0 {
			values[front], values[i] = id, values[front]
			front++
		}
	}
	return front
}
