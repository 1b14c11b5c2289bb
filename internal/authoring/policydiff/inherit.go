package policydiff

import (
	"slices"

	"github.com/rose-ash/pdp/internal/datalog"
)

// A rule may hand permit down from a group to its members, or from a resource to its children. The built-in rules hand
// grants down in the same way, so such a rule adds only what it inherits from other rules for permit. That is usually
// little, while following the rule whole would compare every subject.

// editedConclusions covers what an edited rule adds to its side.
func (n *narrower) editedConclusions(edited *rule) (heads []region) {
	if inheritedFrom(edited) == noLiteral {
		return n.conclusions(edited, noLiteral, nil, n.effort.pieces)
	}
	var seeds []region
	var tasks []*task
	for _, r := range n.permitting[edited.side] {
		if literal := inheritedFrom(r); literal != noLiteral {
			tasks = append(tasks, &task{trigger: trigger{r, literal}})
		} else if !permitsGrants(r) {
			seeds = append(seeds, n.conclusions(r, noLiteral, nil, 1)...)
		}
	}
	if len(seeds) == 0 {
		return nil
	}
	reached := joined(seeds)
	for grew := true; grew; {
		grew = false
		for _, t := range tasks {
			for _, head := range n.conclusions(t.rule, t.literal, t.uncarried(reached), 1) {
				grew = reached.absorb(head) || grew
			}
		}
	}
	return n.conclusions(edited, inheritedFrom(edited), reached, 1)
}

// inheritedFrom gives the condition whose permit a rule hands down, or noLiteral if it is another kind of rule.
func inheritedFrom(r *rule) int {
	if r.Head.Predicate != permit {
		return noLiteral
	}
	for column, link := range [columns]string{subjects: "member_of", resources: "child_of"} {
		for _, l := range r.Body {
			if l.Kind != datalog.Positive || l.Predicate != link || !sameTerm(l.Args[0], r.Head.Args[column]) {
				continue
			}
			above := slices.Clone(r.Head.Args)
			above[column] = l.Args[1]
			if literal := slices.IndexFunc(r.Body, reads(permit, above)); literal >= 0 {
				return literal
			}
		}
	}
	return noLiteral
}

// permitsGrants reports whether a rule permits only what is granted, as the built-in one does.
func permitsGrants(r *rule) bool { return slices.ContainsFunc(r.Body, reads("eff_grant", r.Head.Args)) }

func reads(predicate string, args []datalog.Term) func(datalog.Literal) bool {
	return func(l datalog.Literal) bool {
		return l.Kind == datalog.Positive && l.Predicate == predicate && slices.EqualFunc(l.Args, args, sameTerm)
	}
}

func sameTerm(a, b datalog.Term) bool {
	return sameVariable(a, b) || !a.Variable && !b.Variable && a.Text == b.Text
}
