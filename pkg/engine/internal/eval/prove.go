package eval

import (
	"cmp"
	"slices"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/pkg/engine/internal/factstore"
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// Node is one step of a proof. Kind is that of the literal which it proves.
type Node struct {
	Kind      datalog.LiteralKind
	Operator  plan.Operator // of a comparison or an aggregate
	Local     uint32        // the columns of an absent fact that match anything
	Predicate *plan.Predicate
	Rule      *plan.Rule       // of a derived fact
	Origin    factstore.Origin // of a stated fact

	// Literal is set for an expression, and for a literal that could not be evaluated, which has a Cause
	// too. The step's constants are then the values of Literal.Shown.
	Literal *plan.Literal
	Cause   string

	args, premises span
	place          int32 // in the finished order, from 1
}

type span struct{ start, end int32 }

// prover builds a proof by deriving each needed fact once more, as a ground question. Evaluation
// therefore records nothing, and every part of a proof is the canonical proof of its own fact.
type prover struct {
	nodes    []Node
	args     []ID
	premises []int32
	open     []int32 // derived facts that have no rule yet
	order    []int32
	path     []ID
	serial   uint32 // scopes the memo's entries to one proof
}

// Proof is valid until the machine's next proof.
type Proof struct{ p *prover }

// Len is the number of steps.
func (p Proof) Len() int { return len(p.p.order) }

// Step returns a step and its constants, and appends its premises, which all come later.
func (p Proof) Step(number int, premises []int) (*Node, []ID, []int) {
	node := &p.p.nodes[p.p.order[len(p.p.order)-1-number]]
	for _, premise := range p.p.premises[node.premises.start:node.premises.end] {
		premises = append(premises, len(p.p.order)-int(p.p.nodes[premise].place))
	}
	return node, p.p.args[node.args.start:node.args.end], premises
}

// Prove returns the proof of a fact that holds.
func (m *Machine) Prove(predicate *plan.Predicate, args []ID) Proof {
	p := &m.proof
	p.nodes, p.args, p.premises, p.open, p.serial = p.nodes[:0], p.args[:0], p.premises[:0], p.open[:0], max(p.serial+1, 1)
	m.fact(predicate, args)
	for i := 0; i < len(p.open); i++ {
		m.derive(p.open[i])
	}
	p.sort()
	return Proof{p}
}

func (p *prover) add(kind datalog.LiteralKind, predicate *plan.Predicate, args []ID) (int32, *Node) {
	start := int32(len(p.args))
	p.args = append(p.args, args...)
	p.nodes = append(p.nodes, Node{Kind: kind, Predicate: predicate, args: span{start, int32(len(p.args))}})
	return int32(len(p.nodes) - 1), &p.nodes[len(p.nodes)-1]
}

// fact returns the node for a fact that holds. A stated one needs no rule.
func (m *Machine) fact(predicate *plan.Predicate, args []ID) int32 {
	p := &m.proof
	number, node := p.add(datalog.Positive, predicate, args)
	if predicate.External != "" {
		node.Origin.Source = predicate.External
		return number
	}
	if m.View.Stated(predicate.Relation, args, &node.Origin) {
		return number
	}
	at, isNew := m.memo.entry(predicate.Witness, p.serial, args)
	if !isNew {
		p.nodes = p.nodes[:number]
		return int32(m.memo.words[at])
	}
	m.memo.words[at], p.open = ID(number), append(p.open, number)
	return number
}

func (m *Machine) derive(number int32) {
	top, node := m.top, &m.proof.nodes[number]
	proc, args := node.Predicate.Ground, m.frame(node.Predicate.Width)
	copy(args, m.proof.args[node.args.start:])
	if proc.Indirect {
		proc = m.choose(proc, args)
	}
	switch proc.Strategy {
	case plan.Walks:
		m.deriveWalk(number, proc, args)
	case plan.Fixpoint:
		// The fact has a witness once it has been an answer in its component's fixpoint.
		at, _ := m.memo.entry(proc.Predicate.Witness, 0, args)
		if m.memo.words[at] == unset {
			m.first(proc, args)
		}
		w := m.witnesses[m.memo.words[at]]
		registers := m.frame(w.rule.Variables + 1)
		copy(registers, m.memo.words[w.registers:])
		m.conclude(number, w.rule, registers, -1, 0)
	default:
		clause, registers := m.clauses(proc, args, nil)
		m.conclude(number, clause.Rule, registers, -1, 0)
	}
	m.top = top
}

// conclude gives a node its rule and premises. The literal at recursion, if any, is proved by next.
func (m *Machine) conclude(number int32, rule *plan.Rule, registers []ID, recursion int, next int32) {
	p := &m.proof
	m.spend(1 + len(rule.Body))
	if rule.Outer != nil {
		m.concludeUnfolded(number, rule, registers, recursion, next)
		return
	}
	if rule.Stored {
		m.View.Stated(p.nodes[number].Predicate.Relation, m.values(rule.Head, registers), &p.nodes[number].Origin)
		return
	}
	start := p.reserve(number, len(rule.Body))
	p.nodes[number].Rule = rule
	for i, literal := range rule.Body {
		premise := next
		if i != recursion {
			premise = m.premise(literal, registers)
		}
		p.premises[start+i] = premise
	}
}

// concludeUnfolded gives a step to each of the two rules that the planner made into one.
func (m *Machine) concludeUnfolded(number int32, rule *plan.Rule, registers []ID, recursion int, next int32) {
	call := rule.Outer.Body[rule.Call]
	between, _ := m.proof.add(datalog.Positive, call.Predicate, m.values(call.Args, registers))
	m.conclude(number, rule.Outer, registers, rule.Call, between)
	if recursion >= 0 {
		recursion = slices.Index(rule.Inner.Body, rule.Body[recursion])
	}
	m.conclude(between, rule.Inner, registers, recursion, next)
}

// reserve makes room for a node's premises, and returns where they start.
func (p *prover) reserve(number int32, count int) int {
	start := len(p.premises)
	p.premises = slices.Grow(p.premises, count)[:start+count]
	p.nodes[number].premises = span{int32(start), int32(start + count)}
	return start
}

func (m *Machine) premise(literal *plan.Literal, registers []ID) int32 {
	top := m.top
	number := m.undecided(literal, registers)
	switch {
	case number >= 0:
	case literal.Kind == datalog.Positive:
		number = m.fact(literal.Predicate, m.values(literal.Args, registers))
	case literal.Kind == datalog.Aggregate:
		number = m.aggregated(literal, registers)
	case literal.Kind == datalog.Expression:
		number = m.shown(literal, registers, "")
	default:
		var node *Node
		number, node = m.proof.add(literal.Kind, literal.Predicate, m.values(literal.Args, registers))
		node.Operator, node.Local = literal.Operator, literal.Local
	}
	m.top = top
	return number
}

// undecided returns the node for a lenient literal that could not be evaluated, or else -1.
func (m *Machine) undecided(literal *plan.Literal, registers []ID) int32 {
	switch {
	case !literal.Lenient || literal.Kind == datalog.Positive:
	case literal.Kind == datalog.Comparison:
		if m.compare(literal, registers) == undecided {
			return m.shown(literal, registers, m.unordered(m.value(literal.Args[0], registers), m.value(literal.Args[1], registers)))
		}
	case literal.Kind == datalog.Negative:
		if doubted := literal.Doubted; doubted != nil && m.run(doubted.Inner, registers, nil) {
			number := m.shown(literal, registers, "what it negates rests on a condition that cannot be evaluated")
			at := m.proof.reserve(number, 1)
			premise := m.fact(doubted.Predicate, m.values(doubted.Args, registers))
			m.proof.premises[at] = premise
			return number
		}
	case m.satisfies(literal, registers) == undecided:
		return m.shown(literal, registers, cmp.Or(m.outcomeOf(literal, registers).cause, unknownInput))
	}
	return -1
}

// shown adds a node that gives a literal with the values of its variables.
func (m *Machine) shown(literal *plan.Literal, registers []ID, cause string) int32 {
	values := m.frame(len(literal.Shown))
	for i, variable := range literal.Shown {
		values[i] = registers[variable.Term]
	}
	number, node := m.proof.add(literal.Kind, nil, values)
	node.Literal, node.Cause = literal, cause
	return number
}

func (m *Machine) aggregated(literal *plan.Literal, registers []ID) int32 {
	p, result := &m.proof, m.value(literal.Result, registers)
	number, node := p.add(datalog.Aggregate, nil, []ID{result})
	node.Operator = literal.Operator
	facts := m.ranged(literal, registers)
	whole := literal.Operator != plan.Min && literal.Operator != plan.Max
	count := 1
	if whole {
		count = facts.count
	}
	at := p.reserve(number, count)
	for i := range facts.count {
		if fact := facts.row(i); whole || fact[literal.Over] == result {
			p.premises[at] = m.fact(literal.Predicate, fact)
			at++
		}
	}
	m.release(facts)
	return number
}

// deriveWalk proves a fact by the nearest exit, with one step for each move on the way there.
func (m *Machine) deriveWalk(number int32, proc *plan.Proc, start []ID) {
	walk := proc.Walk
	if walk.Back != nil {
		back := m.backFrom(walk.Back, start)
		if back.isComplete() || m.bothWays(walk, back, start) && back.isComplete() {
			m.deriveBack(number, proc, back, start)
			return
		}
	}
	end, at := m.exitOf(proc, start), m.frame(len(start))
	copy(at, start)
	if walk.Set != nil {
		m.nearest(walk, start, end)
		number = m.follow(number, walk.Set, start, at, end)
	}
	for _, stride := range slices.Backward(walk.Drivers) {
		number = m.follow(number, stride, start, at, end)
	}
	clause, registers := m.clauses(proc.Predicate.Separable.Exit.Ground, end, nil)
	m.conclude(number, clause.Rule, registers, -1, 0)
}

// exitOf returns a frame with the arguments of the first exit that holds, for a ground walk that is known to succeed.
func (m *Machine) exitOf(proc *plan.Proc, start []ID) []ID {
	if kept := m.memo.value(proc.Tag, 0, start); kept < noAnswer && proc.Walk.Back == nil {
		end := m.frame(len(start))
		copy(end, m.memo.words[kept:])
		return end
	}
	exit, end := m.begin(proc.Walk, start)
	m.meet(proc.Walk, exit, 0, start, end, nil)
	return end
}

// nearest replaces the set's value in end by the nearest one that the exit accepts there.
func (m *Machine) nearest(walk *plan.Walk, start, end []ID) {
	column := walk.Set.Column
	if end[column] == start[column] {
		return
	}
	number := m.reachFrom(walk.Set, start)
	r := m.reaches.all[number]
	best := r.position(end[column])
	end[column] = number
	answers := m.all(walk.ExitAll, end)
	for i := range answers.count {
		best = min(best, r.position(answers.row(i)[column]))
	}
	m.done(answers)
	end[column] = r.values[best].id
}

// follow moves at's column to end's, with a step of the proof for each move. It returns the last node.
func (m *Machine) follow(number int32, stride *plan.Stride, start, at, end []ID) int32 {
	column, p := stride.Column, &m.proof
	if at[column] == end[column] {
		return number
	}
	r := m.reaches.all[m.reachFrom(stride, start)]
	p.path = p.path[:0]
	for i := r.position(end[column]); i > 0; i = int(r.values[i].from) {
		p.path = append(p.path, r.values[i].id)
	}
	for _, value := range slices.Backward(p.path) {
		number = m.hop(number, stride.Move, at, value)
	}
	return number
}

// hop proves a node by one move of at's column to value, and returns the node of the fact there.
func (m *Machine) hop(number int32, move *plan.Move, at []ID, value ID) int32 {
	top := m.top
	step, registers := m.justify(move, at, value)
	if step.Outer != nil { // The facts in between hold the columns that the step only passes on.
		for column, term := range step.Original.Head {
			if term.IsVariable() {
				registers[term] = at[column]
			}
		}
	}
	at[move.Column] = value
	next, _ := m.proof.add(datalog.Positive, m.proof.nodes[number].Predicate, at)
	m.conclude(number, step.Original, registers, step.Recursion, next)
	m.top = top
	return next
}

// justify returns the step rule, and its registers, that moves at's column to value.
func (m *Machine) justify(move *plan.Move, at []ID, value ID) (*plan.Rule, []ID) {
	if move.Edge != nil {
		step := move.Step.Rules[0]
		registers := m.frame(step.Variables)
		registers[step.Head[0]], registers[step.Head[1]] = at[move.Column], value
		return step, registers
	}
	args := m.stepArgs(move, at)
	args[0], args[1] = at[move.Column], value
	clause, registers := m.clauses(move.Step.Ground, args, nil)
	return clause.Rule, registers
}

// sort lists the nodes so that, read backwards, each comes before its premises, and a tree is in
// reading order. It is a depth-first search that takes premises last to first.
func (p *prover) sort() {
	p.order = p.order[:0]
	p.open = append(p.open[:0], 0)
	stack := p.open
	for len(stack) > 0 {
		number := stack[len(stack)-1]
		node := &p.nodes[number]
		if node.place == 0 {
			node.place = -1
			if premises := p.premises[node.premises.start:node.premises.end]; len(premises) > 0 {
				p.refuseCycle(premises)
				stack = append(stack, premises...)
				continue
			}
		}
		stack = stack[:len(stack)-1]
		if node.place < 0 {
			p.order = append(p.order, number)
			node.place = int32(len(p.order))
		}
	}
	p.open = stack
}

// refuseCycle takes the premises of the node that sort has come to. One that is still open is the node's
// own conclusion. Nested calls can lead there, since each fact of a proof is derived again on its own.
func (p *prover) refuseCycle(premises []int32) {
	for _, premise := range premises {
		if node := &p.nodes[premise]; node.place < 0 {
			panic(tooTangled{node.Predicate.Component})
		}
	}
}
