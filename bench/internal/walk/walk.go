// Package walk is the yardstick: the access rules written by hand for the generated workloads alone.
//
// It gives up what pdp may not: other rules, proofs, source positions, cycles, expiry, careful
// parsing, more than sixteen actions, and use from several goroutines.
package walk

import "slices"

// The kinds of right. A right's label is its action, then its kind.
const (
	deny = iota
	grant
	roleGrant

	kindBits   = 2
	maxActions = 1 << (32 - idBits - kindBits)
)

// Graph answers checks. Each name has one row: its number of parents, the parents, then the rights
// that are held on it, sorted, so that one cache miss brings a node's edges and its grants.
type Graph struct {
	names
	actions []string
	rows    []uint32

	seen  []uint64
	queue []uint32
	runs  [][]uint32 // the rights that apply to the check's resource and action
}

// Check reports whether the subject may act on the resource.
func (g *Graph) Check(subject, action, resource string) bool {
	a := slices.Index(g.actions, action)
	r, _, _ := g.probe(resource)
	if a < 0 || r == 0 || !g.gather(r, uint32(a)) {
		return false
	}
	s, _, _ := g.probe(subject)
	if s == 0 {
		return false
	}
	g.climb(s)
	allowed := g.judge(s)
	g.forget()
	return allowed
}

func (g *Graph) row(id uint32) (parents, rights []uint32) {
	row := g.rows[g.nodes[id].row:g.nodes[id+1].row]
	return row[1 : 1+row[0]], row[1+row[0]:]
}

// gather collects the runs of the resource and its ancestors, and reports whether any grants.
func (g *Graph) gather(resource, action uint32) bool {
	g.runs = g.runs[:0]
	granting := false
	parents, rights := g.row(resource)
	for ; len(parents) == 1; parents, rights = g.row(resource) { // a tree needs no record of visits
		granting = g.take(rights, action) || granting
		resource = parents[0]
	}
	if len(parents) == 0 {
		return g.take(rights, action) || granting
	}
	g.climb(resource)
	for _, id := range g.queue {
		_, rights = g.row(id)
		granting = g.take(rights, action) || granting
	}
	g.forget()
	return granting
}

// take keeps the run of rights that concern the action, and reports whether any of them grants.
func (g *Graph) take(rights []uint32, action uint32) bool {
	if len(rights) == 0 {
		return false
	}
	first := right(action, deny, 0)
	rights = rights[before(rights, first):]
	rights = rights[:before(rights, right(action, roleGrant+1, 0))]
	if len(rights) == 0 {
		return false
	}
	g.runs = append(g.runs, rights)
	return kindOf(rights[len(rights)-1]) != deny
}

func right(action, kind, holder uint32) uint32 { return (action<<kindBits|kind)<<idBits | holder }

func kindOf(right uint32) uint32 { return right >> idBits & (1<<kindBits - 1) }

// before counts the rights that sort before the limit.
func before(rights []uint32, limit uint32) int {
	if len(rights) > 16 {
		n, _ := slices.BinarySearch(rights, limit)
		return n
	}
	n := 0
	for n < len(rights) && rights[n] < limit {
		n++
	}
	return n
}

// climb queues and marks start and all that is above it.
func (g *Graph) climb(start uint32) {
	queue, seen := g.queue[:0], g.seen
	queue = append(queue, start)
	seen[start/64] |= 1 << (start % 64)
	for i := 0; i < len(queue); i++ {
		parents, _ := g.row(queue[i])
		for _, id := range parents {
			if bit := uint64(1) << (id % 64); seen[id/64]&bit == 0 {
				seen[id/64] |= bit
				queue = append(queue, id)
			}
		}
	}
	g.queue = queue
}

func (g *Graph) forget() {
	for _, id := range g.queue {
		g.seen[id/64] = 0
	}
}

// judge joins the runs with the subject's groups, each from its smaller side.
func (g *Graph) judge(subject uint32) bool {
	const searchCost = 32 // of one group's three binary searches, in rights scanned
	var held uint32
	for _, run := range g.runs {
		if len(run) > searchCost*len(g.queue) {
			held |= g.search(run, subject)
		} else {
			held |= g.scan(run, subject)
		}
	}
	return held != 0 && held&(1<<deny) == 0
}

// scan returns a bit for each kind of right that the subject holds in the run.
func (g *Graph) scan(run []uint32, subject uint32) (held uint32) {
	for _, r := range run {
		if id := r & idMask; g.seen[id/64]&(1<<(id%64)) != 0 && (id != subject || kindOf(r) != roleGrant) {
			held |= 1 << kindOf(r)
		}
	}
	return held
}

// search is scan for a long run.
func (g *Graph) search(run []uint32, subject uint32) (held uint32) {
	for len(run) > 0 {
		label, kind := run[0]&^idMask, kindOf(run[0])
		end := before(run, label+1<<idBits)
		for _, id := range g.queue {
			if _, found := slices.BinarySearch(run[:end], label|id); found && (id != subject || kind != roleGrant) {
				held |= 1 << kind
				break
			}
		}
		run = run[end:]
	}
	return held
}
