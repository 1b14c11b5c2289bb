package live

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/schema"
	"github.com/rose-ash/pdp/internal/policy/schema/zed"
	"github.com/rose-ash/pdp/pkg/engine"
)

// resolveRelationships converts updates of relationships into updates of facts. The same relationship with another caveat
// is a different fact, so it also appends a delete for each variant that an update replaces.
func (s *State) resolveRelationships(updates []Update, now time.Time) ([]Update, error) {
	if !slices.ContainsFunc(updates, func(u Update) bool { return schema.IsRelationship(u.Fact) }) {
		return updates, nil
	}
	resolved, seen := slices.Clone(updates), map[string]int{}
	for i, u := range updates {
		parallel.YieldEvery(8, i)
		if !s.isRelationship(u) {
			continue
		}
		r, err := s.relationshipOf(u)
		if earlier, repeated := seen[r.Identity()]; repeated && err == nil {
			err = fmt.Errorf("%s is also in updates[%d]; give each relationship once", r.Identity(), earlier)
		}
		if err != nil {
			return nil, &UpdateError{Index: i, Cause: err}
		}
		seen[r.Identity()] = i
		replaced, err := s.replacedBy(i, u.Op, &r, now)
		if err != nil {
			return nil, err
		}
		resolved[i].Fact, resolved[i].Origin.Until = schema.FactOf(&r), r.Until
		if u.Op == Delete {
			resolved[i].Fact = s.deletable(&r)
		}
		for _, fact := range replaced {
			if !slices.Equal(fact, resolved[i].Fact) {
				resolved = append(resolved, Update{Delete, engine.Statement{Fact: fact}})
			}
		}
	}
	return resolved, nil
}

// isRelationship reports whether an update must be converted by the schema. It is false for the delete of an orphan,
// which may fit no schema, and for a user's own predicate that merely looks like a relationship's.
func (s *State) isRelationship(u Update) bool {
	if !schema.IsRelationship(u.Fact) || u.Op == Delete && s.isOrphan(u.Fact) {
		return false
	}
	return s.policy.Schema != nil || s.policy.Snapshot.Validate(u.Fact) != nil
}

func (s *State) isOrphan(fact engine.Fact) bool {
	if s.layers[Written] == nil {
		return false
	}
	_, found := s.layers[Written].orphans.entries[keyOf(fact)]
	return found
}

func (s *State) relationshipOf(u Update) (zed.Relationship, error) {
	r, err := schema.RelationshipOf(u.Fact)
	switch {
	case err != nil:
		return r, err
	case u.Op == Delete:
		r.Until = u.Origin.Until // ignore an expiration in the text, but keep an until so that admit refuses it
		if s.policy.Schema == nil && !s.isOrphan(schema.FactOf(&r)) {
			return r, policy.ErrNoSchema
		}
		return r, nil
	case s.policy.Schema == nil:
		return r, policy.ErrNoSchema
	case r.Until.IsZero():
		r.Until = u.Origin.Until
	case !u.Origin.Until.IsZero() && !u.Origin.Until.Equal(r.Until):
		return r, errors.New("the relationship's expiration and its until differ; give one")
	}
	return r, s.policy.Schema.Check(&r)
}

func (s *State) variants(r *zed.Relationship) []engine.Fact {
	if s.policy.Schema == nil {
		return nil
	}
	return s.policy.Schema.Variants(r)
}

// deletable returns a form of the relationship that the rules admit, since a delete may leave out a required caveat.
func (s *State) deletable(r *zed.Relationship) engine.Fact {
	if variants := s.variants(r); len(variants) > 0 && !s.isOrphan(schema.FactOf(r)) {
		return variants[0]
	}
	return schema.FactOf(r)
}

// replacedBy lists the written facts that are variants of a relationship. It fails if the update is a create and the
// relationship exists, or if a file states it in a way that the update cannot change.
func (s *State) replacedBy(index int, op Op, r *zed.Relationship, now time.Time) (facts []engine.Fact, err error) {
	for _, variant := range s.variants(r) {
		pattern := engine.Pattern{Predicate: variant[0], Bound: map[int]string{0: variant[1], 1: variant[2]}}
		for statement := range s.policy.Snapshot.Statements(pattern, nil) {
			origin := statement.Origin
			switch holds := origin.HoldsAt(now); {
			case holds && op == Create:
				return nil, ExistsError(index, statement.Fact, origin.String())
			case origin.Source == Written:
				facts = append(facts, slices.Clone(statement.Fact))
			case holds && (op == Delete || !slices.Equal(statement.Fact, schema.FactOf(r))):
				return nil, &UpdateError{index, true, fmt.Errorf("%s is stated by %s, and would stay as it is; change it there", r.Identity(), origin)}
			}
		}
	}
	return facts, nil
}

// restrictsAsRelation reports whether the rules use an orphaned relationship's relation to deny access. That happens when
// a new schema no longer allows the form in which a ban was written.
func restrictsAsRelation(predicate string, restricting map[string]bool) bool {
	relation := schema.RelationOf(predicate)
	for other := range restricting {
		if relation != "" && schema.RelationOf(other) == relation {
			return true
		}
	}
	return false
}

// selectsRelationships lets a filter's predicate stand for all relationships, or for those of one type#relation.
func (f Filter) selectsRelationships(predicate string) bool {
	relation := schema.RelationOf(predicate)
	return relation != "" && (f.Predicate == schema.Written || f.Predicate == relation)
}

func (s *State) namesRelationships(f Filter) bool {
	return s.policy.Schema != nil && slices.ContainsFunc(slices.Collect(maps.Keys(s.policy.Snapshot.Predicates())), f.selectsRelationships)
}

func columnsOf(predicate string) []string {
	if schema.RelationOf(predicate) != "" {
		return []string{"resource", "subject"}
	}
	return policy.Columns[predicate]
}
