package peers

import (
	"github.com/casbin/casbin/v2"
	casbinmodel "github.com/casbin/casbin/v2/model"
	defaultrolemanager "github.com/casbin/casbin/v2/rbac/default-role-manager"

	"github.com/rose-ash/pdp/bench/internal/contender"
)

const casbinModel = `
[request_definition]
r = sub, right
[policy_definition]
p = sub, right
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = g(r.sub, r.right)
`

// casbinDepth lifts the default limit of ten links.
const casbinDepth = 100

// casbinLinks makes each grant a role link, because Casbin scans policy rows but indexes links.
// The caller walks up the resources and asks only where someone holds a right. Casbin remembers
// every answer of g without bound, so only its first pass is free of a result cache.
func casbinLinks(m *model) (contender.Checker, error) {
	definition, err := casbinmodel.NewModelFromString(casbinModel)
	if err != nil {
		return nil, err
	}
	enforcer, err := casbin.NewEnforcer(definition)
	if err != nil {
		return nil, err
	}
	enforcer.SetRoleManager(defaultrolemanager.NewRoleManagerImpl(casbinDepth))
	if err := enforcer.BuildRoleLinks(); err != nil {
		return nil, err
	}
	links, roles := roleLinks(m)
	if _, err := enforcer.AddGroupingPolicies(links); err != nil {
		return nil, err
	}
	parent := m.parent
	held := func(subject string, key right, resource string) (bool, error) {
		for ; resource != ""; resource = parent[resource] {
			if role, exists := roles[rightOn{key, resource}]; exists {
				if ok, err := enforcer.Enforce(subject, role); ok || err != nil {
					return ok, err
				}
			}
		}
		return false, nil
	}
	return func(subject, action, resource string) (bool, error) {
		if granted, err := held(subject, right{"grant", action}, resource); !granted || err != nil {
			return false, err
		}
		denied, err := held(subject, right{"deny", action}, resource)
		return !denied, err
	}, nil
}

type rightOn struct {
	right
	resource string
}

func roleLinks(m *model) (links [][]string, roles map[rightOn]string) {
	for subject, groups := range m.groups {
		for _, group := range groups {
			links = append(links, []string{subject, group})
		}
	}
	roles = map[rightOn]string{}
	for resource, rights := range m.holders {
		for key, holders := range rights {
			role := key.effect + " " + key.action + " " + resource
			roles[rightOn{key, resource}] = role
			for _, holder := range holders {
				links = append(links, []string{holder, role})
			}
		}
	}
	return links, roles
}
