package workload

import "math"

const hostileChecks = 120

// manyGroups has a subject in very many groups, and documents that are each granted to one group.
func manyGroups(d *draft) {
	user, read := d.word("user:joiner"), d.word("read")
	groups := d.series("group", 2*d.share(0.01))
	documents := d.series("doc", len(groups))
	for i, group := range groups {
		if i%2 == 0 {
			d.state("member_of", user, group)
		}
		d.state("grant", group, read, documents[i])
		if d.oneIn(8) {
			d.state("deny", pick(d, groups), read, documents[i])
		}
	}
	for range hostileChecks {
		d.checks = append(d.checks, triple{user, read, pick(d, documents)})
	}
}

// manyGrants has one resource granted to very many subjects, who are each in one group.
func manyGrants(d *draft) {
	document, read := d.word("doc:popular"), d.word("read")
	users, groups := d.series("user", 2*d.share(0.1)), d.series("group", 8)
	for i, user := range users {
		d.state("member_of", user, pick(d, groups))
		if i%2 == 0 {
			d.state("grant", user, read, document)
		}
	}
	d.state("deny", groups[0], read, document)
	for range min(maxChecks, d.size) {
		d.checks = append(d.checks, triple{pick(d, users), read, document})
	}
}

// denseDAG has few nodes and exponentially many paths: at size 1M, ten layers of a hundred on each side.
func denseDAG(d *draft) {
	const depth = 10
	width := int(math.Sqrt(float64(d.share(0.01))))
	d.twoHierarchies(depth, width)
}

func deepChains(d *draft) { d.twoHierarchies(d.share(0.1)+1, 1) }

// twoHierarchies stacks groups, and likewise resources, in layers whose every node is under every
// node of the layer above. Checks start at the bottom and are settled at the top: read is granted,
// edit is granted and denied, and comment is granted to an outsider only.
func (d *draft) twoHierarchies(depth, width int) {
	stack := func(predicate, kind string) []name {
		nodes := d.series(kind, depth*width)
		for i := width; i < len(nodes); i++ {
			layer := i / width
			for _, upper := range nodes[(layer-1)*width : layer*width] {
				d.state(predicate, nodes[i], upper)
			}
		}
		return nodes
	}
	groups, folders := stack("member_of", "group"), stack("child_of", "folder")
	read, edit, comment := d.word("read"), d.word("edit"), d.word("comment")
	d.state("grant", groups[0], read, folders[0])
	d.state("grant", groups[0], edit, folders[0])
	d.state("deny", groups[width-1], edit, folders[width-1])
	d.state("grant", d.word("user:outsider"), comment, folders[0])
	bottom := (depth - 1) * width
	for range hostileChecks / 12 {
		for _, action := range []name{read, edit, comment} {
			d.checks = append(d.checks, triple{pick(d, groups[bottom:]), action, pick(d, folders[bottom:])})
		}
	}
}
