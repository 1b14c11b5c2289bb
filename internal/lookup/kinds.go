package lookup

import (
	"slices"
	"strings"

	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/pkg/engine"
)

// kinds says which names are of one kind. It has a session of its own, since it is asked in the
// middle of a look-up.
type kinds struct {
	kind, prefix string
	declarers    []declarer
	snapshot     *engine.Snapshot
	session      *engine.Session
	err          error // the first failure; the answers after it mean nothing
}

// declarer is actor or resource.
type declarer struct {
	predicate string
	// stored says that no rule and no request fact adds to it, so the snapshot's index has it all.
	stored bool
}

func newKinds(p *policy.Policy, q *Question, session *engine.Session) *kinds {
	k := &kinds{kind: q.Kind, prefix: q.Kind + ":", snapshot: p.Snapshot, session: session}
	rules := p.Snapshot.Rules()
	for _, predicate := range []string{"resource", "actor"} {
		head := predicate + "("
		derived := slices.ContainsFunc(rules, func(rule engine.Rule) bool { return strings.HasPrefix(rule.Text, head) })
		requested := slices.ContainsFunc(q.Facts, func(fact engine.Fact) bool { return len(fact) > 0 && fact[0] == predicate })
		k.declarers = append(k.declarers, declarer{predicate, !derived && !requested})
	}
	if q.Find == Subject {
		slices.Reverse(k.declarers) // the likelier one first
	}
	return k
}

func (k *kinds) close() error {
	k.session.Close()
	return k.err
}

func (k *kinds) note(err error) {
	if k.err == nil {
		k.err = err
	}
}

// has is the definition of a kind. All else in this file only finds the names to ask it about.
func (k *kinds) has(name string) bool {
	if k.err != nil {
		return false
	}
	for _, d := range k.declarers {
		holds, err := k.session.Holds(engine.Fact{d.predicate, name, k.kind})
		if k.note(err); holds {
			return true
		}
	}
	spelt, _, found := strings.Cut(name, ":")
	return found && spelt == k.kind && !k.isDeclared(name)
}

func (k *kinds) isDeclared(name string) bool {
	return slices.ContainsFunc(k.declarers, func(d declarer) bool {
		count, err := k.session.Count(engine.Pattern{Predicate: d.predicate, Bound: map[int]string{0: name}}, engine.Page{})
		k.note(err)
		return count > 0
	})
}

// fewDeclarations is how many are read ahead, in the hope of not asking about every result.
const fewDeclarations = 256

// amongPrefixed is has for names that start with the prefix, or nil when they are all of the kind.
func (k *kinds) amongPrefixed() func(string) bool {
	if strings.Contains(k.kind, ":") {
		return k.has
	}
	others, read := map[string]bool{}, 0
	for _, d := range k.declarers {
		if !d.stored {
			return k.has
		}
		justBefore := engine.Fact{d.predicate, pastAll(k.kind + "9"), ""} // 9 is the byte before the colon
		for statement := range k.snapshot.Statements(engine.Pattern{Predicate: d.predicate}, justBefore) {
			name, kind := statement.Fact[1], statement.Fact[2]
			if !strings.HasPrefix(name, k.prefix) {
				break
			}
			if read++; read > fewDeclarations {
				return k.has
			}
			if kind != k.kind && !k.has(name) {
				others[name] = true
			}
		}
	}
	if len(others) == 0 {
		return nil
	}
	return func(name string) bool { return !others[name] }
}

// pastAll sorts after every name that starts with prefix and before any later one, since UTF-8 has no such byte.
func pastAll(prefix string) string { return prefix + "\xff" }

// declared gives the first n names after a name that may be declared of the kind. A declaration may have expired.
func (k *kinds) declared(after string, n int) []string {
	var names []string
	for _, d := range k.declarers {
		pattern := engine.Pattern{Predicate: d.predicate, Bound: map[int]string{1: k.kind}}
		if d.stored {
			names = append(names, k.stated(pattern, after, n)...)
			continue
		}
		derived, _, err := k.session.Lookup(pattern, engine.Page{After: after, Keep: isNamed, Limit: n})
		k.note(err)
		names = append(names, derived...)
	}
	slices.Sort(names)
	names = slices.Compact(names)
	return names[:min(n, len(names))]
}

func (k *kinds) stated(pattern engine.Pattern, after string, n int) (names []string) {
	for statement := range k.snapshot.Statements(pattern, engine.Fact{pattern.Predicate, after, k.kind}) {
		if name := statement.Fact[1]; name != after { // several sources may state one fact
			if names, after = append(names, name), name; len(names) == n {
				break
			}
		}
	}
	return names
}
