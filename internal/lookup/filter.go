package lookup

import (
	"errors"
	"slices"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/pkg/engine"
)

// filter drops the names for which permit holds, and yet a check would not be an allow.
// It is nil where it can be, since any filter slows a count.
func (s *search) filter() func(string) bool {
	keep := s.Keep
	if s.policy.Trees != nil && (s.Find != Subject || s.policy.Trees.Apply(s.Given[Action], s.Given[Resource])) {
		keep = both(s.meetsConstraints, keep)
	}
	if s.occurs("") {
		keep = both(isNamed, keep)
	}
	return keep
}

// both joins filters, of which nil keeps everything.
func both(first, second func(string) bool) func(string) bool {
	switch {
	case first == nil:
		return second
	case second == nil:
		return first
	}
	return func(name string) bool { return first(name) && second(name) }
}

func isNamed(name string) bool { return name != "" }

func (s *search) occurs(name string) bool {
	return s.policy.Snapshot.Knows(name) || slices.ContainsFunc(s.prepared.Facts, func(fact engine.Fact) bool { return slices.Contains(fact, name) })
}

// meetsConstraints decides a write to a tree as a check with no values would.
func (s *search) meetsConstraints(name string) bool {
	triple := s.with(name)
	if !s.policy.Trees.Apply(triple[Action], triple[Resource]) {
		return true
	}
	if s.err != nil {
		return false
	}
	var result decision.Result
	decision.Evaluate(s.policy, &decision.Request{
		Subject: triple[Subject], Action: triple[Action], Resource: triple[Resource], Facts: s.Facts, At: s.At,
	}, &result)
	if result.Reason.Failed() {
		s.err = errors.New(result.Detail)
	}
	return result.Allowed
}
