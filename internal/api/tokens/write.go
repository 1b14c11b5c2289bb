package tokens

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/live"
	"github.com/rose-ash/pdp/internal/policy/schema"
	"github.com/rose-ash/pdp/pkg/engine"
)

func (t *Token) isLimited() bool { return t.Predicates != nil || t.ResourcePrefix != "" }

// CheckWrite fails with ErrForbidden unless the token may make every update. Deletes are held to the same limits, since
// deleting a deny grants access.
func (t *Token) CheckWrite(p *policy.Policy, updates []live.Update) error {
	if err := t.Require(Write); err != nil || !t.isLimited() {
		return err
	}
	for i, update := range updates {
		parallel.YieldEvery(8, i)
		if err := t.checkFact(p, update.Fact); err != nil {
			return fmt.Errorf("%w: updates[%d]: the token %s %w", ErrForbidden, i, t.Name, err)
		}
	}
	return nil
}

func (t *Token) checkFact(p *policy.Policy, fact engine.Fact) error {
	target, err := targetOf(p, fact)
	if err != nil {
		return fmt.Errorf("has limits, and this relationship cannot be checked against them: %w", err)
	}
	// Parse keeps api_key out of Predicates, and it has no resource, so no limited token passes both tests with it.
	listed := slices.Contains(t.Predicates, target.predicate) || target.isRelationship && slices.Contains(t.Predicates, schema.Written)
	if t.Predicates != nil && !listed {
		return fmt.Errorf("may write only %s, not %s", strings.Join(t.Predicates, ", "), diag.Quote(target.predicate))
	}
	if t.ResourcePrefix == "" {
		return nil
	}
	if len(target.resources) == 0 {
		return fmt.Errorf("may write only about resources that start with %s, and this %s fact has no resource", diag.Quote(t.ResourcePrefix), diag.Quote(target.predicate))
	}
	for _, resource := range target.resources {
		if !strings.HasPrefix(resource, t.ResourcePrefix) {
			return fmt.Errorf("may write only about resources that start with %s, not %s", diag.Quote(t.ResourcePrefix), diag.Quote(resource))
		}
	}
	return nil
}

// target is what a fact is about.
type target struct {
	predicate      string // type#relation for a relationship, however it is spelt
	isRelationship bool
	resources      []string
}

func targetOf(p *policy.Policy, fact engine.Fact) (target, error) {
	switch {
	case len(fact) == 0:
		return target{}, nil
	case p.Schema != nil && schema.IsRelationship(fact): // without a schema, such a fact can be of a user's own predicate
		r, err := schema.RelationshipOf(fact)
		if err != nil {
			return target{}, err
		}
		return target{r.Set.Object.Type() + "#" + r.Set.Relation, true, []string{string(r.Set.Object)}}, nil
	}
	found := target{predicate: fact[0]}
	if columns := resourceColumns(fact[0]); len(policy.Columns[fact[0]]) == len(fact)-1 {
		for _, column := range columns {
			found.resources = append(found.resources, fact[1+column])
		}
	}
	return found, nil
}

// resourceColumns includes the parent of child_of, since a link joins what is granted on its two ends.
func resourceColumns(predicate string) (columns []int) {
	for column, name := range policy.Columns[predicate] {
		if name == "resource" || name == "parent" || predicate == "resource" && name == "id" {
			columns = append(columns, column)
		}
	}
	return columns
}
