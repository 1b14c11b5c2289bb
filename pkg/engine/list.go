package engine

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine/internal/eval"
	"github.com/rose-ash/pdp/pkg/engine/internal/factstore"
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// pattern checks and interns a pattern. free has a bit for each unbound column.
func (s *Session) pattern(pattern Pattern) (predicate *plan.Predicate, args []factstore.ID, free uint32, err error) {
	if s.err != nil {
		return nil, nil, 0, s.err
	}
	predicate = s.image.Program.Predicates[pattern.Predicate]
	if predicate == nil {
		_, unknown := s.image.Program.Resolve(plan.Use{Predicate: pattern.Predicate})
		return nil, nil, 0, badRequest(unknown)
	}
	for _, name := range pattern.Bound {
		if err := (Fact{name}).check(diag.Pos{}); err != nil {
			return nil, nil, 0, badRequest(err)
		}
	}
	defer s.forgetIfNamesGrew(s.machine.View.OwnNames())
	bound, args, ok := pattern.intern(&s.machine.View, predicate.Arity)
	free = (1<<predicate.Arity - 1) &^ bound
	if !ok || predicate.External != "" && free != 0 {
		return nil, nil, 0, badRequest(fmt.Errorf("the pattern does not fit the %d columns of %s", predicate.Arity, datalog.Constant(predicate.Name)))
	}
	return predicate, args, free, nil
}

// Match returns every stated or derived fact that fits the pattern, once each, sorted bytewise.
func (s *Session) Match(pattern Pattern) ([]Fact, error) {
	predicate, args, free, err := s.pattern(pattern)
	if err != nil {
		return nil, err
	}
	var mode plan.Mode
	for column := range args {
		if free>>column&1 == 0 {
			mode = mode.With(column, plan.Bound)
		}
	}
	var rows []factstore.ID
	err = s.machine.RunAndBlame(s.listing, func() { rows = s.machine.Match(predicate, mode, args) })
	var facts []Fact
	for i, row := range s.sorted(rows, predicate.Width) {
		parallel.YieldEvery(512, i)
		facts = append(facts, nameFact(&s.machine.View, predicate.Name, row[:predicate.Arity]))
	}
	return facts, err
}

func (s *Session) sorted(rows []factstore.ID, width int) [][]factstore.ID {
	compare := func(a, b []factstore.ID) int { return slices.CompareFunc(a, b, s.machine.View.Compare) }
	return slices.SortedFunc(slices.Chunk(rows, width), parallel.Yielding(compare))
}

// Query answers text such as `p(X, b, Y), not q(X)`: the named variables in order of appearance,
// and their distinct values sorted bytewise. With no variable there is one empty row, or none.
func (s *Session) Query(text string) (variables []string, rows [][]string, err error) {
	if s.err != nil {
		return nil, nil, s.err
	}
	body, err := datalog.ParseBody("query", text, s.image.Program.Dialect)
	if err != nil {
		return nil, nil, badRequest(err)
	}
	query, err := s.image.Program.Query(body)
	if err != nil {
		return nil, nil, badRequest(err)
	}
	view := &s.machine.View
	known, constants := view.OwnNames(), make([]factstore.ID, len(query.Constants))
	for i, constant := range query.Constants {
		constants[i] = view.Intern(constant)
	}
	s.forgetIfNamesGrew(known)
	var answers []factstore.ID
	if err := s.machine.RunAndBlame(s.listing, func() { answers = s.machine.Query(query, constants) }); err != nil {
		return nil, nil, err
	}
	for _, row := range s.sorted(answers, max(len(query.Variables), 1)) {
		rows = append(rows, nameFact(view, "", row[:len(query.Variables)])[1:])
	}
	return query.Variables, rows, nil
}

// Page narrows a look-up.
type Page struct {
	After  string                 // only names that sort after this one; "" starts at the beginning
	Prefix string                 // only names that start with this
	Keep   func(name string) bool // optional; it must not use the same session
	Limit  int                    // 0 for all
}

func (s *Session) question(pattern Pattern, page Page) (eval.Question, error) {
	predicate, args, free, err := s.pattern(pattern)
	if err != nil {
		return eval.Question{}, err
	}
	if bits.OnesCount32(free) != 1 || page.Limit < 0 {
		return eval.Question{}, badRequest(fmt.Errorf("a look-up needs exactly one unbound column of %s, and no negative limit", datalog.Constant(predicate.Name)))
	}
	q := eval.Question{Predicate: predicate, Args: args, Column: bits.TrailingZeros32(free), Span: factstore.Span{Prefix: page.Prefix}, Keep: page.Keep}
	if page.After != "" {
		q.Span.From = page.After + "\x00"
	}
	return q, nil
}

// Lookup lists, bytewise, the names that fit a pattern with exactly one unbound column. more says
// that the limit cut the list. A page costs about the lesser of deriving all the answers and of
// checking names until it is full, wherever it starts.
//
// The empty name is not counted against a limit of 1, since After could not resume from it.
func (s *Session) Lookup(pattern Pattern, page Page) (names []string, more bool, err error) {
	q, err := s.question(pattern, page)
	if err != nil {
		return nil, false, err
	}
	limit, wanted := min(page.Limit, 1<<30), 0
	if limit > 0 {
		wanted = max(limit, 2) + 1
	}
	var ids []factstore.ID
	if err := s.machine.RunAndBlame(s.listing, func() { ids = s.machine.Lookup(q, wanted) }); err != nil || len(ids) == 0 {
		return nil, false, err
	}
	names = nameFact(&s.machine.View, "", ids)[1:]
	if limit == 1 && names[0] == "" {
		limit++
	}
	if limit > 0 && len(names) > limit {
		return names[:limit], true, nil
	}
	return names, false, nil
}

// Count is how many names Lookup would list with no limit.
func (s *Session) Count(pattern Pattern, page Page) (count int, err error) {
	q, err := s.question(pattern, page)
	if err == nil {
		err = s.machine.RunAndBlame(s.listing, func() { count = s.machine.Count(q) })
	}
	return count, err
}
