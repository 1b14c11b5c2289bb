package peers

import (
	"errors"
	"fmt"

	"github.com/cedar-policy/cedar-go"

	"github.com/rose-ash/pdp/bench/internal/contender"
)

const cedarPolicy = `permit (principal, action == Action::"%[1]s", resource)
when { resource has grant_%[1]s && resource.grant_%[1]s.containsAny(principal.groups) }
unless { resource has deny_%[1]s && resource.deny_%[1]s.containsAny(principal.groups) };`

// cedarPrecomputed stores each subject's groups and each resource's inherited holders as set
// attributes, and evaluates only the one policy of the action that is asked.
func cedarPrecomputed(m *model) (contender.Checker, error) {
	policies := map[string]*cedar.PolicySet{}
	for action := range m.actions {
		set, err := cedar.NewPolicySetFromBytes(action+".cedar", fmt.Appendf(nil, cedarPolicy, action))
		if err != nil {
			return nil, err
		}
		policies[action] = set
	}
	entities := cedarEntities(m)
	return func(subject, action, resource string) (bool, error) {
		verdict, diagnostic := cedar.Authorize(policies[action], entities, cedar.Request{
			Principal: cedar.NewEntityUID("Subject", cedar.String(subject)),
			Action:    cedar.NewEntityUID("Action", cedar.String(action)),
			Resource:  cedar.NewEntityUID("Resource", cedar.String(resource)),
		})
		if len(diagnostic.Errors) > 0 {
			return false, errors.New(diagnostic.Errors[0].Message)
		}
		return verdict == cedar.Allow, nil
	}, nil
}

func cedarEntities(m *model) cedar.EntityMap {
	numbers := map[string]cedar.Value{} // a number hashes faster than a name
	for subject := range m.groups {
		numbers[subject] = cedar.Long(len(numbers))
	}
	newSet := func(names []string) cedar.Value {
		values := make([]cedar.Value, len(names))
		for i, name := range names {
			values[i] = numbers[name]
		}
		return cedar.NewSet(values...)
	}
	attributeNames := map[right]cedar.String{}
	newRecord := func(sets map[right]cedar.Value) cedar.Record {
		attributes := make(cedar.RecordMap, len(sets))
		for key, set := range sets {
			if attributeNames[key] == "" {
				attributeNames[key] = cedar.String(key.effect + "_" + key.action)
			}
			attributes[attributeNames[key]] = set
		}
		return cedar.NewRecord(attributes)
	}

	entities := make(cedar.EntityMap, len(m.groups)+len(m.parent))
	add := func(kind cedar.EntityType, name string, attributes cedar.Record) {
		uid := cedar.NewEntityUID(kind, cedar.String(name))
		entities[uid] = cedar.Entity{UID: uid, Attributes: attributes}
	}
	for subject := range m.groups {
		add("Subject", subject, cedar.NewRecord(cedar.RecordMap{"groups": newSet(m.closure(subject))}))
	}
	for resource, record := range inherit(m, newSet, newRecord) {
		add("Resource", resource, record)
	}
	return entities
}
