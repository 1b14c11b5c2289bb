package engine

import (
	"time"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/pkg/engine/internal/eval"
	"github.com/rose-ash/pdp/pkg/engine/internal/factstore"
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// StepKind says why a step of a proof holds.
type StepKind uint8

// The kinds of step.
const (
	// Stated: Origin states Fact.
	Stated StepKind = iota + 1
	// Derived: Rule concludes Fact. From has one step for each literal of its body, in order.
	Derived
	// Absent: no fact matches Fact, in which _ stands where the rule has a wildcard.
	Absent
	// Compared: Fact is an operator and two constants, such as {">=", "4", "3"}.
	Compared
	// Aggregated: Fact is a function and its result, such as {"count", "4"}. From has one step
	// for each distinct value that was counted or summed, for each fact of a sum_all,
	// or for the least or greatest one.
	Aggregated
	// Violated: a write fails a constraint. Fact is "constraint", the node, the resource at which it
	// was judged, and the cause; Rule is the expression, if one failed. The engine makes no such step.
	Violated
	// Evaluated: an expression in braces holds. Fact is the condition as written in its rule, and then the
	// name and the value of each variable that it saw, such as {"{ int(N) < 3 }", "N", "2"}.
	Evaluated
	// Undecided: a condition could not be evaluated, and is taken to hold. Only [Session.ProvePossible]
	// makes such a step. Fact is as for Evaluated, and Rule is the cause. For a negation, From has the
	// fact that could not be ruled out.
	Undecided
)

// Step is one line of a proof.
type Step struct {
	Kind   StepKind
	Fact   Fact
	Rule   string // the rule's standard spelling, for a Derived step
	Origin Origin // of the fact when Stated, of the rule when Derived or Violated
	From   []int  // the premises; each comes later in the proof than this step
}

// Proof is a derivation as a flat list, the conclusion first.
//
// A Proof that is passed to [Session.Prove] again reuses its memory, which overwrites the earlier
// steps. Its strings share the snapshot's memory: clone those that you keep for long.
type Proof struct {
	Steps []Step

	names    []string
	premises []int
}

// Reset empties the proof and keeps its memory, but none of the snapshot's.
func (p *Proof) Reset() {
	clear(p.Steps)
	clear(p.names)
	p.Steps, p.names, p.premises = p.Steps[:0], p.names[:0], p.premises[:0]
}

// write fills the proof from the evaluator's derivation, converting IDs to names.
func (p *Proof) write(derivation eval.Proof, machine *eval.Machine) {
	view := &machine.View
	p.Steps = append(p.Steps, make([]Step, derivation.Len())...)
	for number := range derivation.Len() {
		firstName, firstPremise := len(p.names), len(p.premises)
		node, args, premises := derivation.Step(number, p.premises)
		p.premises = premises
		step := &p.Steps[number]
		if len(premises) > firstPremise {
			step.From = premises[firstPremise:len(premises):len(premises)]
		}
		if node.Literal != nil {
			step.Kind, step.Rule = Evaluated, node.Cause
			if node.Cause != "" {
				step.Kind = Undecided
			}
			p.show(node.Literal, args, machine)
			step.Fact = p.names[firstName:len(p.names):len(p.names)]
			continue
		}
		switch {
		case node.Kind == datalog.Comparison:
			step.Kind = Compared
		case node.Kind == datalog.Aggregate:
			step.Kind = Aggregated
		case node.Kind == datalog.Negative:
			step.Kind = Absent
		case node.Rule != nil:
			step.Kind, step.Rule = Derived, node.Rule.Text
			step.Origin = Origin{Source: node.Rule.Pos.File, Line: node.Rule.Pos.Line, Until: node.Rule.Until}
		default:
			step.Kind, step.Origin = Stated, Origin(node.Origin)
		}
		if node.Predicate != nil {
			p.names, args = append(p.names, node.Predicate.Name), args[:node.Predicate.Arity]
		} else {
			p.names = append(p.names, node.Operator.String())
		}
		for column, id := range args {
			if node.Local>>column&1 != 0 {
				p.names = append(p.names, datalog.Wildcard)
			} else {
				p.names = append(p.names, view.Name(id))
			}
		}
		step.Fact = p.names[firstName:len(p.names):len(p.names)]
	}
}

// show adds the names of an Evaluated or an Undecided step.
func (p *Proof) show(literal *plan.Literal, values []factstore.ID, machine *eval.Machine) {
	p.names = append(p.names, literal.Written.String())
	for i, variable := range literal.Shown {
		p.names = append(p.names, variable.Name, machine.View.Name(values[i]))
	}
	if literal.Kind == datalog.Expression && literal.Written.Code.ReadsClock() {
		p.names = append(p.names, "now", machine.Now.UTC().Format(time.RFC3339Nano))
	}
}
