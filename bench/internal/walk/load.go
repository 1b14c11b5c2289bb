package walk

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"unsafe"
)

// entry is a word bound for a name's row.
type entry struct{ id, word uint32 }

type loader struct {
	*Graph
	parents, rights []entry

	delegations   [][4]string
	trust, covers map[string][]string
}

// Load reads a generated file of facts, on one core.
func Load(path string) (*Graph, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text := unsafe.String(unsafe.SliceData(data), len(data)) //nolint:gosec // data is never written, and a copy would slow the yardstick
	lines := strings.Count(text, "\n")
	l := &loader{
		Graph: &Graph{names: newNames(lines + 8)}, parents: make([]entry, 0, lines),
		trust: map[string][]string{}, covers: map[string][]string{},
	}
	for line := range strings.Lines(text) {
		if err := l.add(line); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	l.addDelegations()
	if len(l.actions) > maxActions || l.count() > idMask {
		return nil, fmt.Errorf("%s: the walk holds at most %d actions and %d names", path, maxActions, idMask)
	}
	l.layOut()
	return l.Graph, nil
}

func (l *loader) add(line string) error {
	var args [4]string
	predicate, rest, _ := strings.Cut(line, "(")
	for i := 0; i < len(args) && len(rest) > 1 && rest[0] == '"'; i++ {
		end := 1 + strings.IndexByte(rest[1:], '"')
		args[i], rest = rest[1:end], rest[end+len(`", `):]
	}
	switch predicate {
	case "member_of", "child_of":
		l.parents = append(l.parents, entry{l.intern(args[0]), l.intern(args[1])})
	case "grant":
		l.addRight(grant, args[0], args[1], args[2])
	case "deny":
		l.addRight(deny, args[0], args[1], args[2])
	case "role_grant":
		l.addRight(roleGrant, args[0], args[1], args[2])
	case "delegate":
		l.delegations = append(l.delegations, args)
	case "trust":
		l.trust[args[0]] = append(l.trust[args[0]], args[1])
	case "level_covers":
		l.covers[args[0]] = append(l.covers[args[0]], args[1])
	default:
		return fmt.Errorf("the walk knows no predicate %q", predicate)
	}
	return nil
}

func (l *loader) addRight(kind uint32, holder, action, resource string) {
	a := slices.Index(l.actions, action)
	if a < 0 {
		a, l.actions = len(l.actions), append(l.actions, strings.Clone(action))
	}
	l.rights = append(l.rights, entry{l.intern(resource), right(uint32(a), kind, l.intern(holder))})
}

// addDelegations turns the trusted ones into plain grants.
func (l *loader) addDelegations() {
	for _, d := range l.delegations {
		if slices.ContainsFunc(l.trust[d[0]], func(level string) bool { return slices.Contains(l.covers[level], d[2]) }) {
			l.addRight(grant, d[1], d[2], d[3])
		}
	}
}

// layOut is a counting sort that fills each row from its end, and so leaves node.row at its start.
func (l *loader) layOut() {
	l.nodes, l.arena = slices.Clone(l.nodes), slices.Clone(l.arena) // drops spare capacity
	nodes := l.nodes
	for _, entries := range [][]entry{l.parents, l.rights} {
		for _, e := range entries {
			nodes[e.id].row++
		}
	}
	end := uint32(0)
	for id := range nodes {
		end += nodes[id].row + 1
		nodes[id].row = end
	}
	l.rows = make([]uint32, end)
	parentCount := make([]uint32, len(nodes))
	for _, e := range l.rights {
		l.prepend(e)
	}
	for _, e := range l.parents {
		l.prepend(e)
		parentCount[e.id]++
	}
	for id, count := range parentCount {
		l.prepend(entry{uint32(id), count})
	}
	for id := range l.count() {
		if _, rights := l.row(id); len(rights) > 1 {
			slices.Sort(rights)
		}
	}
	l.seen = make([]uint64, len(nodes)/64+1)
}

func (l *loader) prepend(e entry) {
	l.nodes[e.id].row--
	l.rows[l.nodes[e.id].row] = e.word
}
