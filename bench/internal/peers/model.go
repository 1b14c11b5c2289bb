// Package peers models the cooperative workload in other engines, each as its expert would.
//
// All of them are given role grants and trusted delegations as plain grants, which favours them.
package peers

import (
	"fmt"
	"maps"
	"slices"

	"github.com/rose-ash/pdp/bench/internal/contender"
	"github.com/rose-ash/pdp/bench/internal/workload"
)

// Catalog is the peers.
var Catalog = contender.Catalog{
	"opa-walking":     fromModel(opaWalking),
	"opa-precomputed": fromModel(opaPrecomputed),
	"cedar":           fromModel(cedarPrecomputed),
	"casbin":          fromModel(casbinLinks),
}

// right is an effect, "grant" or "deny", on an action.
type right struct{ effect, action string }

// model is the workload as plain maps. Every subject is a key of groups and every resource one of parent.
type model struct {
	groups  map[string][]string
	parent  map[string]string             // empty at a root
	holders map[string]map[right][]string // by resource
	actions map[string]bool
}

func fromModel(build func(*model) (contender.Checker, error)) contender.Loader {
	return func(w workload.Workload) (contender.Checker, error) {
		m, err := readModel(w)
		if err != nil {
			return nil, err
		}
		return build(m)
	}
}

func readModel(w workload.Workload) (*model, error) {
	if w.Shape != workload.Cooperative {
		return nil, fmt.Errorf("the peers model only the %s workload", workload.Cooperative)
	}
	m := &model{map[string][]string{}, map[string]string{}, map[string]map[right][]string{}, map[string]bool{}}
	var delegations [][]string
	levels, covers := map[string]string{}, map[[2]string]bool{}
	err := w.EachFact(func(predicate string, args []string) {
		switch predicate {
		case "member_of":
			m.groups[args[0]] = append(m.groups[args[0]], args[1])
			ensure(m.groups, args[1])
		case "child_of":
			m.parent[args[0]] = args[1]
			ensure(m.parent, args[1])
		case "grant", "role_grant":
			m.hold("grant", args[0], args[1], args[2])
		case "deny":
			m.hold("deny", args[0], args[1], args[2])
		case "delegate":
			delegations = append(delegations, slices.Clone(args))
		case "trust":
			levels[args[0]] = args[1]
		case "level_covers":
			covers[[2]string(args)] = true
		}
	})
	for _, d := range delegations {
		if covers[[2]string{levels[d[0]], d[2]}] {
			m.hold("grant", d[1], d[2], d[3])
		}
	}
	return m, err
}

func ensure[V any](m map[string]V, key string) {
	if value, present := m[key]; !present {
		m[key] = value
	}
}

func (m *model) hold(effect, holder, action, resource string) {
	if m.holders[resource] == nil {
		m.holders[resource] = map[right][]string{}
	}
	key := right{effect, action}
	m.holders[resource][key] = append(m.holders[resource][key], holder)
	m.actions[action] = true
	ensure(m.parent, resource)
}

// closure is the subject and all its groups.
func (m *model) closure(subject string) []string {
	all := []string{subject}
	for i := 0; i < len(all); i++ {
		for _, group := range m.groups[all[i]] {
			if !slices.Contains(all, group) {
				all = append(all, group)
			}
		}
	}
	return all
}

// inherit gives every resource a record of its own and its ancestors' holders, in an engine's types.
// What a resource does not change it shares with its parent, or the peers would need gigabytes.
func inherit[Set, Record any](m *model, newSet func([]string) Set, newRecord func(map[right]Set) Record) map[string]Record {
	type state struct {
		holders map[right][]string
		sets    map[right]Set
		record  Record
	}
	states := map[string]*state{"": {map[right][]string{}, map[right]Set{}, newRecord(nil)}}
	var resolve func(resource string) *state
	resolve = func(resource string) *state {
		if known := states[resource]; known != nil {
			return known
		}
		s := resolve(m.parent[resource])
		if own := m.holders[resource]; own != nil {
			s = &state{holders: maps.Clone(s.holders), sets: maps.Clone(s.sets)}
			for key, holders := range own {
				s.holders[key] = slices.Concat(s.holders[key], holders)
				s.sets[key] = newSet(s.holders[key])
			}
			s.record = newRecord(s.sets)
		}
		states[resource] = s
		return s
	}
	records := make(map[string]Record, len(m.parent))
	for resource := range m.parent {
		records[resource] = resolve(resource).record
	}
	return records
}
