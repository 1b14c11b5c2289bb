package workload

// oracle answers checks the plain way. It shares no code with any contender.
type oracle struct {
	groups, parents            map[name][]name
	grants, roleGrants, denies map[place][]name
}

type place struct{ action, resource name }

func newOracle(d *draft) *oracle {
	o := &oracle{
		groups: map[name][]name{}, parents: map[name][]name{},
		grants: map[place][]name{}, roleGrants: map[place][]name{}, denies: map[place][]name{},
	}
	hold := func(holders map[place][]name, subject, action, resource name) {
		holders[place{action, resource}] = append(holders[place{action, resource}], subject)
	}
	trusted := trustedActions(d)
	for _, f := range d.facts {
		a := f.args
		switch d.names[f.predicate] {
		case "member_of":
			o.groups[a[0]] = append(o.groups[a[0]], a[1])
		case "child_of":
			o.parents[a[0]] = append(o.parents[a[0]], a[1])
		case "grant":
			hold(o.grants, a[0], a[1], a[2])
		case "role_grant":
			hold(o.roleGrants, a[0], a[1], a[2])
		case "deny":
			hold(o.denies, a[0], a[1], a[2])
		case "delegate":
			if trusted[[2]name{a[0], a[2]}] {
				hold(o.grants, a[1], a[2], a[3])
			}
		case "author":
			if !d.stated[fact{d.word("locked"), [4]name{a[1]}}] {
				hold(o.grants, a[0], d.word("edit"), a[1])
			}
		}
	}
	return o
}

// trustedActions is the set of (peer, action) for which a delegation counts.
func trustedActions(d *draft) map[[2]name]bool {
	trusted := map[[2]name]bool{}
	for _, f := range d.facts {
		if d.names[f.predicate] != "trust" {
			continue
		}
		for _, action := range d.actions() {
			if d.stated[fact{d.word("level_covers"), [4]name{f.args[1], action}}] {
				trusted[[2]name{f.args[0], action}] = true
			}
		}
	}
	return trusted
}

func (o *oracle) permits(c triple) bool {
	subjects := reach(o.groups, c.subject)
	roles := reach(o.groups, o.groups[c.subject]...)
	resources := reach(o.parents, c.resource)
	held := func(holders map[place][]name, by map[name]bool) bool {
		for resource := range resources {
			for _, holder := range holders[place{c.action, resource}] {
				if by[holder] {
					return true
				}
			}
		}
		return false
	}
	return (held(o.grants, subjects) || held(o.roleGrants, roles)) && !held(o.denies, subjects)
}

// reach is the starts and everything that edges lead to from them.
func reach(edges map[name][]name, starts ...name) map[name]bool {
	seen := map[name]bool{}
	for todo := append([]name(nil), starts...); len(todo) > 0; todo = todo[1:] {
		if !seen[todo[0]] {
			seen[todo[0]] = true
			todo = append(todo, edges[todo[0]]...)
		}
	}
	return seen
}
