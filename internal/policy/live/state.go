package live

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/pkg/engine"
)

// State is one policy with its layers. Once it is active it never changes.
type State struct {
	policy   *policy.Policy
	files    *policy.Policy // with no Snapshot, so that only one is alive
	document *Document
	layers   map[string]*layer // none is empty
	stale    bool
}

// Policy returns the policy to decide with.
func (s *State) Policy() *policy.Policy { return s.policy }

func withSnapshot(p *policy.Policy, snapshot *engine.Snapshot) *policy.Policy {
	next := *p
	next.Snapshot = snapshot
	return &next
}

// with returns a copy that has another snapshot, and whose layers may be set.
func (s *State) with(snapshot *engine.Snapshot) *State {
	return &State{policy: withSnapshot(s.policy, snapshot), files: s.files, document: s.document, layers: maps.Clone(s.layers)}
}

func (s *State) setLayer(name string, l *layer) {
	s.layers[name] = l
	if l.size == 0 {
		delete(s.layers, name)
	}
}

// Layers names, in order, the layers that have entries.
func (s *State) Layers() []string { return slices.Sorted(maps.Keys(s.layers)) }

// Len counts a layer's entries, orphaned and expired ones included.
func (s *State) Len(layer string) int {
	if l := s.layers[layer]; l != nil {
		return l.size
	}
	return 0
}

// revision depends on content alone, so that servers with the same content agree on it.
func (s *State) revision() string {
	if len(s.layers) == 0 && s.document == nil {
		return s.files.Revision
	}
	text := s.rulesIdentity()
	for _, name := range s.Layers() {
		text = fmt.Appendf(text, "\n%q %x", name, s.layers[name].sum)
	}
	digest := sha256.Sum256(text)
	return hex.EncodeToString(digest[:8])
}

// Stale reports whether the stored facts have been judged too old.
func (s *State) Stale() bool { return s.stale }

// whyClosed is empty unless a deny may be missing from the snapshot.
func (s *State) whyClosed() string {
	if s.stale {
		return "this server's copy of the fleet's facts is older than --postgres-max-age"
	}
	for _, group := range s.OrphanGroups() {
		if group.Restricts {
			return "stored facts of " + datalog.Constant(group.Predicate) + " restrict access, and do not fit the rules; /v1/status lists them under orphans"
		}
	}
	return ""
}

// Statements yields every source's statement of a fact. Orphans are not among them.
func (s *State) Statements(fact engine.Fact) iter.Seq[engine.Statement] {
	return func(yield func(engine.Statement) bool) {
		if len(fact) == 0 {
			return
		}
		pattern := engine.Pattern{Predicate: fact[0], Bound: maps.Collect(slices.All(fact[1:]))}
		for statement := range s.policy.Snapshot.Statements(pattern, nil) {
			if len(statement.Fact) != len(fact) || !yield(statement) {
				return
			}
		}
	}
}

// Find returns a layer's entry of a fact, which may be an orphan or have expired.
func (s *State) Find(layer string, fact engine.Fact) (engine.Statement, bool) {
	l := s.layers[layer]
	if l == nil {
		return engine.Statement{}, false
	}
	var key [usualKeyBytes]byte
	if orphan, ok := l.orphans.entries[string(appendKey(key[:0], fact))]; ok {
		return orphan, true
	}
	for statement := range s.Statements(fact) {
		if statement.Origin.Source == layer {
			return statement, true
		}
	}
	return engine.Statement{}, false
}

// Entries yields all of a layer, its orphans last. It reads every fact of the predicates that the
// layer uses. The names are the snapshot's own memory: copy those that you keep.
func (s *State) Entries(layer string) iter.Seq[engine.Statement] {
	return func(yield func(engine.Statement) bool) {
		l := s.layers[layer]
		if l == nil {
			return
		}
		for _, predicate := range slices.Sorted(maps.Keys(l.predicates)) {
			for statement := range s.policy.Snapshot.Statements(engine.Pattern{Predicate: predicate}, nil) {
				if statement.Origin.Source == layer && !yield(statement) {
					return
				}
			}
		}
		for _, orphan := range s.Orphans(layer) {
			if !yield(orphan) {
				return
			}
		}
	}
}

// Difference yields the changes that turn a layer of one state into that of another.
func Difference(before, after *State, layer string) iter.Seq[engine.Change] {
	return func(yield func(engine.Change) bool) {
		for e := range before.Entries(layer) {
			if _, stays := after.Find(layer, e.Fact); !stays && !yield(engine.Change{Statement: e, Withdraw: true}) {
				return
			}
		}
		for e := range after.Entries(layer) {
			if old, was := before.Find(layer, e.Fact); (!was || !old.Origin.Until.Equal(e.Origin.Until)) && !yield(engine.Change{Statement: e}) {
				return
			}
		}
	}
}

// apply returns a state with the changes made, and those of them that made a difference.
func (s *State) apply(b batch) (*State, []engine.Change, error) {
	edit := layerEdit{before: s, name: b.layer, layer: newLayer(), latest: make(map[string]engine.Change, len(b.changes))}
	if l := s.layers[b.layer]; l != nil {
		edit.layer, edit.sharesOrphans = l.clone(), true
	}
	var made []engine.Change
	for i, change := range b.changes {
		parallel.YieldEvery(8, i)
		change.Origin.Source = b.layer
		if edit.change(change) {
			made = append(made, change)
		}
	}
	if len(made) == 0 {
		return s, nil, nil
	}
	snapshot, err := s.policy.Snapshot.Apply(s.policy.Trees.Linking(s.policy.Snapshot, edit.overlay)...)
	if err != nil {
		return nil, nil, err
	}
	next := s.with(snapshot)
	next.setLayer(b.layer, edit.layer)
	return next, made, nil
}

// layerEdit is one batch being applied.
type layerEdit struct {
	before        *State
	name          string
	layer         *layer
	sharesOrphans bool
	latest        map[string]engine.Change // of each fact that the batch has changed so far
	overlay       []engine.Change
	key           []byte // reused, since a fact that stays as it is needs no key of its own
}

// change reports whether the change makes a difference.
func (e *layerEdit) change(change engine.Change) bool {
	e.key = appendKey(e.key[:0], change.Fact)
	earlier, changed := e.latest[string(e.key)]
	old, stated := earlier.Statement, !earlier.Withdraw
	if !changed {
		old, stated = e.before.Find(e.name, change.Fact)
	}
	if change.Withdraw && !stated || !change.Withdraw && stated && old.Origin.Until.Equal(change.Origin.Until) {
		return false
	}
	key := string(e.key)
	e.latest[key] = change
	fits := fit(e.before.policy, e.name, change.Fact) == nil
	if stated {
		e.layer.count(old, fits, -1)
	}
	if !change.Withdraw {
		e.layer.count(change.Statement, fits, 1)
	}
	if fits {
		e.overlay = append(e.overlay, change)
		return true
	}
	if e.sharesOrphans {
		e.layer.orphans, e.sharesOrphans = e.layer.orphans.clone(), false
	}
	if change.Withdraw {
		delete(e.layer.orphans.entries, key)
	} else {
		e.layer.orphans.add(change.Statement)
	}
	return true
}

// Digest is the same for two states that have the same files and rules, and whose layers have the same
// facts of the given predicates. It reads no fact.
func (s *State) Digest(predicates []string) string {
	text := s.rulesIdentity()
	for _, name := range s.Layers() {
		for _, predicate := range predicates {
			if l := s.layers[name]; l.predicates[predicate] > 0 {
				text = fmt.Appendf(text, "\n%q %q %x", name, predicate, l.sums[predicate])
			}
		}
	}
	return string(text)
}

// rulesIdentity identifies the state's files and stored rules, without its layers.
func (s *State) rulesIdentity() []byte {
	if s.document == nil {
		return []byte(s.files.Revision)
	}
	return fmt.Appendf(nil, "%s\n%x", s.files.Revision, s.document.Digest)
}
