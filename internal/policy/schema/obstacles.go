package schema

import (
	"slices"
	"strings"

	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy/schema/zed"
	"github.com/rose-ash/pdp/pkg/engine"
)

// Limits on the search for obstacles, which make its cost independent of the number of relationships.
const (
	maxEdges     = 32 // followed from one relation of one object
	maxWays      = 32 // kept for one expression
	maxQuestions = 1000
	maxWayDepth  = 32
)

// Ways gives the ways in which a subject could have had a permission that it lacks, those with the least in their way
// first. The session and the judge must belong to one request. isComplete says that no limit or error left any out.
func (j *Judge) Ways(session *engine.Session, subject, object string, permission *zed.Member) (ways []Way, isComplete bool) {
	w := wayFinder{Judge: j, session: session, subject: subject, known: map[set][]Way{}}
	ways = w.member(object, permission, 0)
	return ways, !w.isCut && w.asked < maxQuestions
}

type wayFinder struct {
	*Judge
	session *engine.Session
	subject string
	known   map[set][]Way // nil for a set that is being worked out, which ends cycles
	asked   int
	isCut   bool
}

// mayAsk counts one question to the engine.
func (w *wayFinder) mayAsk() bool {
	parallel.Yield()
	w.asked++
	return w.asked <= maxQuestions
}

// prove gives the proof of a fact, or none. ok is false if it could not tell.
func (w *wayFinder) prove(fact ...string) (steps []engine.Step, ok bool) {
	if !w.mayAsk() {
		return nil, false
	}
	var proof engine.Proof
	_, err := w.session.Prove(fact, &proof)
	if err != nil {
		w.isCut = true
		w.asked += maxQuestions / 4 // a question that uses up its budget must not be repeated many times
	}
	return proof.Steps, err == nil
}

// member takes a set that the subject is not in.
func (w *wayFinder) member(object string, member *zed.Member, depth int) []Way {
	key := set{object, member}
	if ways, seen := w.known[key]; seen || depth > maxWayDepth {
		w.isCut = w.isCut || !seen
		return ways
	}
	w.known[key] = nil
	if member.IsPermission() {
		w.known[key] = closest(w.expression(object, member, member.Expr, depth))
	} else {
		w.known[key] = closest(w.relation(object, member, depth))
	}
	return w.known[key]
}

func (w *wayFinder) relation(object string, relation *zed.Member, depth int) (ways []Way) {
	subject, subjectRelation, _ := strings.Cut(w.subject, "#")
	var writable []Way
	isRelated := false
	for _, st := range w.schema.stores[relation] {
		name := subject
		if st.Wildcard {
			name = st.Type + ":" + zed.Wildcard
		}
		if st.Type != zed.Object(subject).Type() || st.Relation != subjectRelation {
			continue
		}
		edges := w.edges(st, map[int]string{0: object, 1: name})
		for _, edge := range edges {
			if way, ok := w.throughCaveat(st, edge, depth); ok && way.Size() > 0 {
				ways = append(ways, way)
			}
		}
		isRelated = isRelated || len(edges) > 0 && !st.Wildcard
		if len(edges) == 0 {
			r := zed.Relationship{Set: zed.Subject{Object: zed.Object(object)}, Subject: zed.Subject{Object: zed.Object(name)}, Caveat: st.Caveat, Context: zed.NoContext}
			writable = append(writable, Way{Missing: []engine.Fact{appendFact(nil, st.predicate, &r)}, depth: depth})
		}
	}
	if len(writable) > 0 && !isRelated {
		// Of the forms that the relation allows, the plainest is for this subject alone and has no caveat.
		ways = append(ways, slices.MinFunc(writable, func(a, b Way) int { return oddness(a.Missing[0]) - oddness(b.Missing[0]) }))
	}
	for _, st := range w.schema.stores[relation] {
		if st.Relation != "" {
			byEdge := w.follow(object, st, w.schema.Member(st.Type, st.Relation), depth)
			ways = append(ways, slices.Concat(byEdge...)...)
		}
	}
	return ways
}

func oddness(relationship engine.Fact) int {
	if zed.Object(relationship[2]).IsWildcard() {
		return 2 * len(relationship)
	}
	return len(relationship)
}

func (w *wayFinder) edges(st *store, bound map[int]string) []engine.Fact {
	if !w.mayAsk() {
		return nil
	}
	facts, err := w.session.Match(engine.Pattern{Predicate: st.predicate, Bound: bound})
	if err != nil {
		w.asked = maxQuestions
	}
	w.isCut = w.isCut || len(facts) > maxEdges
	return facts[:min(len(facts), maxEdges)]
}

// throughCaveat gives the way along one relationship, which is empty unless its caveat is false.
func (w *wayFinder) throughCaveat(st *store, edge engine.Fact, depth int) (way Way, ok bool) {
	if st.Caveat == "" {
		return Way{}, true
	}
	outcome, err := w.evaluate(st.Caveat, edge[3])
	if err != nil || outcome.Holds || len(outcome.Missing) > 0 {
		w.isCut = w.isCut || !outcome.Holds
		return Way{}, err == nil
	}
	proof, _ := w.prove(edge...)
	if len(proof) == 0 {
		return Way{}, false
	}
	c := w.schema.caveats[st.Caveat]
	return Way{Caveats: []FalseCaveat{{engine.Statement{Fact: edge, Origin: proof[0].Origin}, c.Source(), c.Values(edge[3], w.now, w.context)}}, depth: depth}, true
}

// follow gives, for each relationship of a store that does not lead to the subject, the ways in which it could.
func (w *wayFinder) follow(object string, st *store, target *zed.Member, depth int) (byEdge [][]Way) {
	for _, edge := range w.edges(st, map[int]string{0: object}) {
		along, isKnown := w.throughCaveat(st, edge, depth)
		proof, ok := w.prove(w.schema.predicate(target, certainly), edge[2], w.subject)
		var ways []Way
		switch {
		case !ok || !isKnown:
		case len(proof) > 0 && along.Size() == 0:
			continue
		case len(proof) > 0:
			ways = []Way{along}
		default:
			for _, beyond := range w.member(edge[2], target, depth+1) {
				ways = append(ways, along.and(beyond))
			}
		}
		byEdge = append(byEdge, ways)
	}
	return byEdge
}

// expression takes a part of a permission that the subject is not in.
func (w *wayFinder) expression(object string, permission *zed.Member, e *zed.Expr, depth int) (ways []Way) {
	switch e.Op {
	case zed.Reference:
		return w.member(object, w.schema.Member(permission.Type, e.Name), depth)
	case zed.Any, zed.All:
		return w.arrow(object, permission, e, depth)
	case zed.Union:
		for _, operand := range e.Operands {
			ways = append(ways, w.expression(object, permission, operand, depth)...)
		}
	case zed.Intersection, zed.Exclusion:
		var each [][]Way
		for i, operand := range e.Operands {
			isExcluded := e.Op == zed.Exclusion && i > 0
			proof, ok := w.prove(w.operand(permission, operand), object, w.subject)
			switch {
			case !ok:
				return nil
			case isExcluded && len(proof) > 0:
				// It is the only obstacle worth naming, since no other change can help while it stands.
				return []Way{{Exclusions: []Exclusion{{permission, object, operand.String(), statedIn(proof)}}, depth: depth}}
			case !isExcluded && len(proof) == 0:
				each = append(each, w.expression(object, permission, operand, depth))
			}
		}
		return allOf(each)
	default:
	}
	return ways
}

// operand names the predicate of one side of an intersection or an exclusion.
func (w *wayFinder) operand(permission *zed.Member, e *zed.Expr) string {
	if e.Op == zed.Reference {
		return w.schema.predicate(w.schema.Member(permission.Type, e.Name), certainly)
	}
	t := translator{w.schema, section{member: permission}}
	return t.partName(e, e.String(), certainly)
}

func (w *wayFinder) arrow(object string, permission *zed.Member, e *zed.Expr, depth int) []Way {
	var byEdge [][]Way
	for _, st := range w.schema.stores[w.schema.Member(permission.Type, e.Name)] {
		if target := w.schema.Member(st.Type, e.Target); target != nil {
			byEdge = append(byEdge, w.follow(object, st, target, depth)...)
		}
	}
	switch {
	case len(byEdge) == 0 && w.asked < maxQuestions:
		return []Way{{Unrelated: []string{object + "#" + e.Name}, depth: depth}}
	case e.Op == zed.All:
		return allOf(byEdge)
	}
	return slices.Concat(byEdge...)
}

func statedIn(proof []engine.Step) (statements []engine.Statement) {
	for _, step := range proof {
		if step.Kind == engine.Stated && RelationOf(step.Fact[0]) != "" {
			statements = append(statements, engine.Statement{Fact: step.Fact, Origin: step.Origin})
		}
	}
	return statements
}
