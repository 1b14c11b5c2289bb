package datalog

import (
	"path"
	"slices"
	"strings"
)

// BuiltinSource is the file name of the access rules that ship with pdp.
const BuiltinSource = "builtin"

// Program is a list of rules, and the graph of which predicates depend on which. It never changes.
type Program struct {
	Rules []Rule

	byHead  map[string][]Rule
	reads   map[string][]string // the predicates that the rules of each head read
	readers map[string][]string // the heads of the rules that read each predicate
	vetoes  []string
}

// NewProgram indexes rules.
func NewProgram(rules []Rule) *Program {
	p := &Program{Rules: rules, byHead: map[string][]Rule{}, reads: map[string][]string{}, readers: map[string][]string{}}
	for _, rule := range rules {
		head := rule.Head.Predicate
		p.byHead[head] = append(p.byHead[head], rule)
		for _, literal := range rule.Body {
			if literal.ReadsPredicate() {
				p.reads[head] = append(p.reads[head], literal.Predicate)
				p.readers[literal.Predicate] = append(p.readers[literal.Predicate], head)
			}
		}
	}
	p.vetoes = []string{"eff_deny"}
	if p.IsRead(NotPermit) {
		p.vetoes = append(p.vetoes, NotPermit)
	}
	return p
}

// Defining returns the rules that conclude a predicate, in order.
func (p *Program) Defining(predicate string) []Rule { return p.byHead[predicate] }

// IsRead reports whether the body of any rule names a predicate.
func (p *Program) IsRead(predicate string) bool { return len(p.readers[predicate]) > 0 }

// Premises returns the given predicates and all that they depend on.
func (p *Program) Premises(predicates ...string) map[string]bool {
	return reachable(predicates, func(head string) []string { return p.reads[head] })
}

// Conclusions returns the given predicates and all that depend on them.
func (p *Program) Conclusions(predicates ...string) map[string]bool {
	return reachable(predicates, func(read string) []string { return p.readers[read] })
}

// Opposing returns the predicates for which adding a fact could make a fact of goal stop holding. They reach goal through
// an odd number of negations, or through an aggregate.
func (p *Program) Opposing(goal string) map[string]bool {
	type signed struct {
		predicate string
		opposes   bool
	}
	opposing := map[string]bool{}
	reachable([]signed{{goal, false}}, func(head signed) (read []signed) {
		if head.opposes {
			opposing[head.predicate] = true
		}
		for _, rule := range p.byHead[head.predicate] {
			for _, literal := range rule.Body {
				if literal.Kind == Positive || literal.Kind == Aggregate {
					read = append(read, signed{literal.Predicate, head.opposes})
				}
				if literal.Kind == Negative || literal.Kind == Aggregate {
					read = append(read, signed{literal.Predicate, !head.opposes})
				}
			}
		}
		return read
	})
	return opposing
}

func reachable[T comparable](from []T, next func(T) []T) map[T]bool {
	reached := map[T]bool{}
	for queue := slices.Clone(from); len(queue) > 0; queue = queue[1:] {
		if !reached[queue[0]] {
			reached[queue[0]] = true
			queue = append(queue, next(queue[0])...)
		}
	}
	return reached
}

// ReadsPredicate tells a literal that names a predicate from a built-in test.
func (l Literal) ReadsPredicate() bool { return l.Kind != Comparison && l.Kind != Expression }

// IsUsers reports whether a policy author wrote the rule, as opposed to pdp shipping or generating it.
func (r Rule) IsUsers() bool { return strings.EqualFold(path.Ext(r.Head.Pos.File), ".dl") }

// RangesOverNames reports whether the rule may bind a variable to every known name.
func (r Rule) RangesOverNames() bool {
	return slices.ContainsFunc(r.Head.Args, func(term Term) bool { return term.Open }) ||
		!r.IsUsers() && slices.ContainsFunc(r.Body, func(l Literal) bool { return l.Predicate == StartsWith })
}

// ReadsClock reports whether the rule's conclusions can change with the time alone.
func (r Rule) ReadsClock() bool {
	return !r.Until.IsZero() || slices.ContainsFunc(r.Body, func(l Literal) bool { return l.Kind == Expression && l.Code.ReadsClock() })
}

// Variables lists, once each and in order, the named variables of a literal for which isBound holds, its result last.
func (l Literal) Variables(isBound func(name string) bool) (names []string) {
	for _, term := range append(slices.Clip(l.Args), l.Result) {
		if term.Variable && !term.IsWildcard() && !slices.Contains(names, term.Text) && isBound(term.Text) {
			names = append(names, term.Text)
		}
	}
	return names
}

// Vetoes names the predicates of a policy that overrule every permit.
func (p *Program) Vetoes() []string { return p.vetoes }
