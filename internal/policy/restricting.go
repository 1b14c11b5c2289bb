package policy

import "github.com/rose-ash/pdp/internal/syntax"

// Restricting finds the predicates of which a further fact could take a permit away: they reach
// permit through an odd number of negations, or through an aggregate.
func (p *Policy) Restricting() map[string]bool {
	bodies := map[string][]syntax.Literal{}
	for _, rule := range p.Snapshot.Rules() {
		if parsed, err := syntax.ParseRule(rule.Text); err == nil {
			bodies[parsed.Head.Predicate] = append(bodies[parsed.Head.Predicate], parsed.Body...)
		}
	}
	reached := map[bool]map[string]bool{false: {}, true: {}}
	var visit func(predicate string, restricts bool)
	visit = func(predicate string, restricts bool) {
		if reached[restricts][predicate] {
			return
		}
		reached[restricts][predicate] = true
		for _, literal := range bodies[predicate] {
			if literal.Kind == syntax.Positive || literal.Kind == syntax.Aggregate {
				visit(literal.Predicate, restricts)
			}
			if literal.Kind == syntax.Negative || literal.Kind == syntax.Aggregate {
				visit(literal.Predicate, !restricts)
			}
		}
	}
	visit("permit", false)
	return reached[true]
}
