package policydiff

import (
	"maps"
	"slices"
	"time"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/pkg/engine"
)

// rule is one side's rule.
type rule struct {
	datalog.Rule
	side *side
	edit *Edit // nil when the other side has the rule too
}

// trigger is a condition of a shared rule, which a changed fact may make true on the rule's side alone.
type trigger struct {
	*rule
	literal int
}

// fires reports whether a fact that only holder has can do that.
func (t trigger) fires(holder *side) bool {
	kind := t.Body[t.literal].Kind
	return kind == datalog.Aggregate || (kind == datalog.Positive) == (holder == t.side)
}

// program is the rules of both sides that permit depends on.
type program struct {
	graph      *datalog.Program
	edited     []*rule
	permitting map[*side][]*rule    // the rules for permit
	triggers   map[string][]trigger // by the predicate that they read
	timed      []engine.Origin      // the rules that read now
	hidden     map[string]bool      // see findHidden
	tested     [columns]bool        // see findTested
	ranks      map[string]int
}

// readRules finds the edited rules, and how a change travels through the others.
func (d *Diff) readRules() *program {
	var rules []*rule
	var syntax []datalog.Rule
	active := map[*side]map[string]time.Time{d.before: d.before.activeRules(), d.after: d.after.activeRules()}
	for _, s := range d.sides() {
		rules = append(rules, d.rulesOf(s, active[s], active[s.other])...)
	}
	for _, r := range rules {
		syntax = append(syntax, r.Rule)
	}
	relevant := datalog.NewProgram(syntax).Premises(permit)
	syntax = slices.DeleteFunc(syntax, func(r datalog.Rule) bool { return !relevant[r.Head.Predicate] })
	p := &program{graph: datalog.NewProgram(syntax), permitting: map[*side][]*rule{}, triggers: map[string][]trigger{}, ranks: map[string]int{}}
	for _, r := range rules {
		if relevant[r.Head.Predicate] {
			p.add(r)
		}
	}
	p.findHidden(p.findTested())
	return p
}

func (p *program) add(r *rule) {
	readsNow := func(l datalog.Literal) bool { return l.Kind == datalog.Expression && l.Code.ReadsClock() }
	if slices.ContainsFunc(r.Body, readsNow) && (r.side.isNew || r.edit != nil) && !slices.Contains(p.timed, r.origin()) {
		p.timed = append(p.timed, r.origin())
	}
	if r.Head.Predicate == permit {
		p.permitting[r.side] = append(p.permitting[r.side], r)
	}
	if r.edit != nil {
		p.edited = append(p.edited, r)
		return
	}
	for i, literal := range r.Body {
		if literal.ReadsPredicate() {
			p.triggers[literal.Predicate] = append(p.triggers[literal.Predicate], trigger{r, i})
		}
	}
}

func (r *rule) origin() engine.Origin {
	return engine.Origin{Source: r.Head.Pos.File, Line: r.Head.Pos.Line, Until: r.Until}
}

// activeRules gives, by its text, the last until of each rule that holds at the time of the comparison.
func (s *side) activeRules() map[string]time.Time {
	ends := map[string]time.Time{}
	for _, written := range s.snapshot.Internal().Rules {
		text, origin := written.AsWritten().String(), engine.Origin{Until: written.Until}
		end, isRepeated := ends[text]
		if origin.HoldsAt(s.diff.options.At) && (!isRepeated || !end.IsZero() && origin.HoldsAt(end)) {
			ends[text] = written.Until
		}
	}
	return ends
}

// rulesOf gives a side's active rules, once each, and records their edits.
func (d *Diff) rulesOf(s *side, active, shared map[string]time.Time) (rules []*rule) {
	// Caveats answer the external predicates, so a rule that reads one changes with them.
	sameCaveats := haveSameCaveats(s.policy, s.other.policy)
	readsCaveat := func(l datalog.Literal) bool { return slices.Contains(s.prepared.External, l.Predicate) }
	unseen, edits := maps.Clone(active), map[Edit]*Edit{}
	for _, guarded := range s.snapshot.Internal().Rules {
		written := guarded.AsWritten()
		text := written.String()
		if end, isUnseen := unseen[text]; !isUnseen || !end.Equal(written.Until) {
			continue
		}
		delete(unseen, text)
		r := &rule{Rule: guarded, side: s}
		otherEnd, isShared := shared[text]
		if !isShared || !sameCaveats && slices.ContainsFunc(r.Body, readsCaveat) {
			edit := Edit{s.isNew, ruleText(s.policy, written), r.origin()}
			if edits[edit] == nil { // one line of a schema gives several rules
				edits[edit] = &edit
			}
			r.edit = edits[edit]
		}
		if !isShared && r.IsUsers() {
			d.Edits = append(d.Edits, r.edit)
		}
		if isShared && s.isNew && !otherEnd.Equal(r.Until) {
			d.Retimed++
		}
		rules = append(rules, r.withBothVetoes())
	}
	return rules
}

// withBothVetoes makes a rule for permit read "not permit" even on a side that has no such rule. A rule of that kind on
// the other side can then be followed like any other edit.
func (r *rule) withBothVetoes() *rule {
	if r.Guarded {
		veto := datalog.Literal{Kind: datalog.Negative, Atom: datalog.Atom{Predicate: datalog.NotPermit, Args: r.Head.Args}}
		if !slices.ContainsFunc(r.Body, func(l datalog.Literal) bool { return l.String() == veto.String() }) {
			r.Body = append(slices.Clip(r.Body), veto)
		}
	}
	return r
}

// rank is greater for a predicate than for those that it depends on, and equal for predicates on one cycle.
func (p *program) rank(predicate string) int {
	if p.ranks[predicate] == 0 {
		p.ranks[predicate] = len(p.graph.Premises(predicate))
	}
	return p.ranks[predicate]
}

func (p *program) isRecursive(t trigger) bool {
	return p.rank(t.Head.Predicate) == p.rank(t.Body[t.literal].Predicate)
}
