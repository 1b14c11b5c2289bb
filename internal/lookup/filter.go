package lookup

import (
	"slices"

	"github.com/rose-ash/pdp/pkg/engine"
)

// filter joins the question's Keep to the rule that the empty name is never a result.
// It is nil where it can be, since any filter slows a count.
func (s *search) filter() func(string) bool {
	if s.occurs("") {
		return both(isNamed, s.Keep)
	}
	return s.Keep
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
