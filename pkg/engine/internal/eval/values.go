package eval

import (
	"slices"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine/internal/factstore"
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// valuesOf returns the distinct values of the one free column that lie in a span, in a slice that is the caller's.
// It works on whole sets where the rules' shape lets it, which is many times cheaper a value than a join.
func (m *Machine) valuesOf(predicate *plan.Predicate, args []ID, column int, span factstore.Span) []ID {
	proc := m.image.Program.Proc(predicate, (plan.GroundMode(len(args))&^plan.First).With(column, plan.Free))
	if proc.Indirect {
		proc = m.choose(proc, args)
	}
	if proc.Strategy == plan.Walks && len(proc.Walk.Spread) == 1 {
		values := m.View.Restrict(m.flood(proc.Walk, args, column), span)
		return parallel.Append(make([]ID, 0, len(values)), values)
	}
	if rule := m.difference(predicate); rule != nil {
		return m.subtract(rule, args, column, span)
	}
	answers := m.all(proc, args)
	defer m.done(answers)
	return m.View.Restrict(answers.column(column), span)
}

func (t *table) column(column int) []ID {
	values := make([]ID, t.count)
	for number := range values {
		values[number] = t.rows[number*t.width+column]
	}
	return values
}

// flood is a faster walkAll for a walk with one free column. It returns that column's values, which the
// caller may reorder and overwrite, but not keep.
func (m *Machine) flood(walk *plan.Walk, args []ID, column int) []ID {
	seeds := m.newTable(len(args))
	m.seeds(walk, args, seeds)
	marks := m.emptyMarks()
	for _, seed := range seeds.column(column) {
		marks.add(seed)
	}
	m.release(seeds)
	stride := walk.Spread[0]
	guard := m.guards[stride.Step.GuardAt+1]
	const ahead = 12
	for i := 0; i < len(marks.ids); i++ {
		parallel.YieldEvery(1024, i)
		m.View.Prefetch(marks.ids[min(i+ahead, len(marks.ids)-1)])
		if m.View.Mask(marks.ids[i])&guard != 0 {
			m.step(stride, args, marks.ids[i], marks.add)
		}
	}
	return marks.empty()
}

// difference returns the predicate's one rule if that is p(X...) :- q(X...), not r(X...), ...
func (m *Machine) difference(predicate *plan.Predicate) *plan.Rule {
	if predicate.Recursive || len(predicate.Rules) != 2 || m.View.MayHold(predicate.Relation) {
		return nil
	}
	rule, positives := predicate.Rules[1], 0
	for _, literal := range rule.Body {
		if literal.Generates() {
			positives++
		} else if literal.Kind != datalog.Negative || literal.Predicate.External != "" {
			return nil
		}
		if !slices.Equal(literal.Args, rule.Head) {
			return nil
		}
	}
	for column, term := range rule.Head {
		if term != plan.Term(column) {
			return nil
		}
	}
	if positives != 1 {
		return nil
	}
	return rule
}

func (m *Machine) subtract(rule *plan.Rule, args []ID, column int, span factstore.Span) []ID {
	positive := rule.Body[slices.IndexFunc(rule.Body, (*plan.Literal).Generates)]
	values := m.valuesOf(positive.Predicate, args, column, span)
	for _, literal := range rule.Body {
		if literal == positive || len(values) == 0 {
			continue
		}
		// Listing what is excluded may take far longer than checking the few values that there are.
		if excluded, done := m.attempt(16*len(values), literal.Predicate, args, column, span); done {
			marks := m.emptyMarks()
			for i, id := range excluded {
				parallel.YieldEvery(1024, i)
				marks.add(id)
			}
			values = without(values, marks.has)
			continue
		}
		fact := slices.Clone(args)
		values = slices.DeleteFunc(values, func(id ID) bool {
			fact[column] = id
			return m.holdsOnce(literal.Predicate, fact)
		})
	}
	return values
}

// without is slices.DeleteFunc for a long list.
func without(values []ID, isDropped func(ID) bool) []ID {
	kept := values[:0]
	for i, id := range values {
		parallel.YieldEvery(1024, i)
		if !isDropped(id) {
			kept = append(kept, id)
		}
	}
	return kept
}
