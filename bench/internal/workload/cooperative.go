package workload

import (
	"cmp"
	"regexp"

	"github.com/rose-ash/pdp/internal/policy"
)

// AuthorRule is the user's rule of the Authors shape.
const AuthorRule = "grant(U, edit, P) :- author(U, P), not locked(P)."

const maxChecks = 20_000

// levels are the tree of resources from the root down, each with its share of the workload's size.
var levels = [...]struct {
	kind  string
	share float64
}{{"site", 0.000325}, {"section", 0.00325}, {"page", 0.0325}, {"post", 0.2275}, {"thread", 0.386425}}

const postLevel = 3

// Where grants fall, in per cent for each level.
var (
	mostlyLow  = [len(levels)]int{0, 2, 18, 50, 30}
	mostlyHigh = [len(levels)]int{1, 20, 79, 0, 0}
)

var otherNames = map[string]string{
	"permit": "may", "eff_grant": "enabled", "eff_deny": "blocked", "grant": "enable", "deny": "block",
	"member_of": "belongs", "child_of": "inside", "role_grant": "duty",
	"delegate": "lends", "trust": "rated", "level_covers": "rating_spans",
}

// community is the people and resources of a cooperative.
type community struct {
	*draft
	users, groups, roles []name
	resources            [len(levels)][]name

	below          map[name][]name // members and children
	grants, blocks []triple        // what checks aim at
}

func cooperative(d *draft) { newCommunity(d) }

// authors gives a third of the posts an author, locks a fifth of those, and aims a tenth of the checks at them.
func authors(d *draft) {
	c := newCommunity(d)
	d.rules = AuthorRule + "\n"
	var written []triple
	for _, post := range c.resources[postLevel] {
		if len(written) > 0 && !d.oneIn(3) {
			continue
		}
		author := pick(d, c.users)
		d.state("author", author, post)
		if d.oneIn(5) {
			d.state("locked", post)
		}
		written = append(written, triple{author, d.word("edit"), post})
	}
	for i := 0; i < len(d.checks); i += 10 {
		d.checks[i] = c.descend(pick(d, written))
	}
}

// renamed restates the built-in rules as a user's own, so that nothing tied to their names can help.
func renamed(d *draft) {
	newCommunity(d)
	d.renames = otherNames
	d.rules = regexp.MustCompile(`\w+`).ReplaceAllStringFunc(policy.AccessRules, func(word string) string {
		return cmp.Or(otherNames[word], word)
	})
}

func (d *draft) actions() []name {
	return []name{d.word("read"), d.word("edit"), d.word("comment"), d.word("moderate"), d.word("federate")}
}

func newCommunity(d *draft) *community {
	c := &community{
		draft: d, below: map[name][]name{},
		users: d.series("user", d.share(0.06)), groups: d.series("group", d.share(0.004)), roles: d.series("role", d.share(0.0002)),
	}
	c.addMembers()
	c.addResources()
	c.addGrants()
	c.addDelegations()
	c.addChecks()
	return c
}

func (c *community) link(predicate string, lower, upper name) {
	c.state(predicate, lower, upper)
	c.below[upper] = append(c.below[upper], lower)
}

// addMembers nests groups five to a parent, a tenth of them under a second parent too.
func (c *community) addMembers() {
	for i := 1; i < len(c.groups); i++ {
		c.link("member_of", c.groups[i], c.groups[(i-1)/5])
		if c.oneIn(10) {
			c.link("member_of", c.groups[i], pick(c.draft, c.groups[:i]))
		}
	}
	for i, user := range c.users {
		for range 1 + c.random.IntN(4) {
			c.link("member_of", user, pick(c.draft, c.groups))
		}
		if i < len(c.roles) {
			c.link("member_of", user, c.roles[i]) // with no role empty, no check has a role as its subject
		} else if c.oneIn(10) {
			c.link("member_of", user, pick(c.draft, c.roles))
		}
	}
}

func (c *community) addResources() {
	for depth, level := range levels {
		c.resources[depth] = c.series(level.kind, c.share(level.share))
		if depth == 0 {
			continue
		}
		for _, resource := range c.resources[depth] {
			c.link("child_of", resource, pick(c.draft, c.resources[depth-1]))
		}
	}
}

// addGrants lets everyone read a third of the sites, which makes permit far too large to store.
func (c *community) addGrants() {
	add := func(to *[]triple, predicate string, t triple) {
		c.state(predicate, t.subject, t.action, t.resource)
		*to = append(*to, t)
	}
	for i := 0; i < len(c.resources[0]); i += 3 {
		add(&c.grants, "grant", triple{c.groups[0], c.word("read"), c.resources[0][i]})
	}
	for range c.share(0.16) {
		add(&c.grants, "grant", c.anyRight(c.anyHolder(), mostlyLow))
	}
	for range c.share(0.015) {
		add(&c.blocks, "deny", c.anyRight(c.anyHolder(), mostlyLow))
	}
	for range c.share(0.005) {
		add(&c.grants, "role_grant", c.anyRight(pick(c.draft, c.roles), mostlyHigh))
	}
}

// addDelegations trusts three peers fully, three for reading and two not at all.
func (c *community) addDelegations() {
	peers := c.series("peer", 8)
	for i := range 3 {
		c.state("trust", peers[i], c.word("full"))
		c.state("trust", peers[3+i], c.word("readonly"))
	}
	for _, action := range c.actions() {
		c.state("level_covers", c.word("full"), action)
	}
	c.state("level_covers", c.word("readonly"), c.word("read"))
	for range c.share(0.01) {
		t := c.anyRight(c.anyHolder(), mostlyLow)
		c.state("delegate", pick(c.draft, peers), t.subject, t.action, t.resource)
		c.grants = append(c.grants, t)
	}
}

func (c *community) anyHolder() name {
	if c.random.IntN(100) < 40 {
		return pick(c.draft, c.groups)
	}
	return pick(c.draft, c.users)
}

func (c *community) anyRight(holder name, percent [len(levels)]int) triple {
	depth := 0
	for draw := c.random.IntN(100); draw >= percent[depth]; depth++ {
		draw -= percent[depth]
	}
	return triple{holder, pick(c.draft, c.actions()), pick(c.draft, c.resources[depth])}
}

// addChecks aims half at a grant, an eighth at a deny, and the rest at a stranger's grant.
func (c *community) addChecks() {
	for range min(maxChecks, 2*c.size) {
		aim := pick(c.draft, c.grants)
		switch eighth := c.random.IntN(8); {
		case eighth == 0:
			aim = pick(c.draft, c.blocks)
		case eighth > 4:
			aim.subject = pick(c.draft, c.grants).subject
		}
		c.checks = append(c.checks, c.descend(aim))
	}
}

// descend moves a subject and a resource down to leaves, so that a check has the whole way to climb.
func (c *community) descend(t triple) triple {
	leaf := func(node name) name {
		for len(c.below[node]) > 0 {
			node = pick(c.draft, c.below[node])
		}
		return node
	}
	return triple{leaf(t.subject), t.action, leaf(t.resource)}
}
