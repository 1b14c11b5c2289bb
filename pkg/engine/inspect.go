package engine

import (
	"iter"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine/internal/factstore"
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// Len counts statements, expired ones included.
func (s *Snapshot) Len() int { return s.image.Store.Len() }

// Rules lists the rules in source order.
func (s *Snapshot) Rules() []Rule {
	rules := make([]Rule, len(s.image.Program.Rules))
	for i, rule := range s.image.Program.Rules {
		rules[i] = ruleOf(rule)
	}
	return rules
}

func ruleOf(rule *plan.Rule) Rule {
	return Rule{rule.Text, Origin{Source: rule.Pos.File, Line: rule.Pos.Line, Until: rule.Until}}
}

// Internal gives the rules as syntax trees, in the order of [Snapshot.Rules]. It is for pdp's own
// use: the result has an internal type, which may change in any release.
func (s *Snapshot) Internal() *datalog.Program { return s.syntax() }

// Predicates maps every known predicate to its arity.
func (s *Snapshot) Predicates() map[string]int {
	arities := make(map[string]int, len(s.image.Program.Predicates))
	for name, predicate := range s.image.Program.Predicates {
		arities[name] = predicate.Arity
	}
	return arities
}

// Pattern selects facts of one predicate. Bound maps a column, from 0, to the constant it must hold.
type Pattern struct {
	Predicate string
	Bound     map[int]string
}

// intern returns the bound columns, a bit for each, and their IDs. It fails on a column out of range.
func (p Pattern) intern(view *factstore.View, arity int) (bound uint32, args []factstore.ID, ok bool) {
	args, found := make([]factstore.ID, max(arity, 1)), 0
	for column := range arity {
		if name, isBound := p.Bound[column]; isBound {
			bound, args[column], found = bound|1<<column, view.Intern(name), found+1
		}
	}
	return bound, args, found == len(p.Bound)
}

// Statements yields what sources state (never what rules derive), expired facts included, by index.
// With nothing bound the order is bytewise by constants, then by source. A non-nil after resumes
// past that fact in the same pattern's order, which depends only on which columns are bound.
func (s *Snapshot) Statements(pattern Pattern, after Fact) iter.Seq[Statement] {
	return func(yield func(Statement) bool) {
		predicate := s.image.Program.Predicates[pattern.Predicate]
		if predicate == nil || predicate.Relation == nil || after != nil && len(after) != predicate.Arity+1 {
			return
		}
		var view factstore.View
		view.OpenUntimed(s.image.Store)
		bound, values, ok := pattern.intern(&view, predicate.Arity)
		if !ok {
			return
		}
		var resume []factstore.ID
		if after != nil {
			resume = make([]factstore.ID, predicate.Width)
			view.InternAll(resume, after[1:])
		}
		var origins []factstore.Origin
		for args := range view.Facts(predicate.Relation, bound, values, resume) {
			origins = view.Origins(origins[:0], predicate.Relation, args)
			for _, origin := range origins {
				if !yield(Statement{nameFact(&view, predicate.Name, args[:predicate.Arity]), Origin(origin)}) {
					return
				}
			}
		}
	}
}

func nameFact(view *factstore.View, predicate string, args []factstore.ID) Fact {
	fact := append(make(Fact, 0, 1+len(args)), predicate)
	for _, id := range args {
		fact = append(fact, view.Name(id))
	}
	return fact
}

// Names yields every constant of the snapshot that starts with prefix, bytewise.
// Until the next Fold that includes names whose facts have been withdrawn.
func (s *Snapshot) Names(prefix string) iter.Seq[string] {
	return func(yield func(string) bool) {
		var view factstore.View
		view.OpenUntimed(s.image.Store)
		names := view.Names(factstore.Span{Prefix: prefix})
		for i, id := 0, names.Next(); id != factstore.Unit; i, id = i+1, names.Next() {
			parallel.YieldEvery(512, i)
			if !yield(view.Name(id)) {
				return
			}
		}
	}
}

// Knows reports whether Names would yield the constant.
func (s *Snapshot) Knows(name string) bool { return s.image.Store.Find(name) != factstore.Unit }
