// Package engine compiles Datalog and answers questions about it, with proofs.
//
// The language has recursion, stratified negation, comparisons, aggregates and facts that expire.
// Evaluation starts from the question, so no derived relation is ever stored.
//
// A [Snapshot] never changes, so goroutines share it without locks. The package does no I/O and
// reads no clock: time arrives in the [Request]. It knows no predicate by name.
package engine

import (
	"fmt"
	"slices"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/eval"
	"github.com/rose-ash/pdp/internal/plan"
	"github.com/rose-ash/pdp/internal/store"
)

// Snapshot is a compiled program with its facts. It never changes.
type Snapshot struct {
	image   *eval.Image
	modules []plan.Module // one for each source, in order
	names   []string      // theirs
}

// Compile checks and indexes sources, whose names must differ. Their order breaks ties between
// proofs. An error has a line for each fault, with its place, its cause and a remedy.
func Compile(sources ...*Source) (*Snapshot, error) {
	s := &Snapshot{}
	program, err := s.compile(sources, nil)
	if err != nil {
		return nil, err
	}
	inputs := make([]store.Input, len(sources))
	for i, source := range sources {
		inputs[i] = store.Input{Source: source.module.Name, Batches: source.batches}
	}
	facts, err := store.Build(program.Catalog, inputs, program.Constants)
	if err != nil {
		return nil, err
	}
	s.image = eval.Link(program, facts)
	return s, nil
}

// compile adds sources to a snapshot under construction, and plans all its rules.
func (s *Snapshot) compile(sources []*Source, catalog *store.Catalog) (*plan.Program, error) {
	var uses []plan.Use
	for _, source := range sources {
		if slices.Contains(s.names, source.module.Name) {
			return nil, diag.List{diag.New(diag.Pos{File: source.module.Name}, "two sources have this name", "rename one")}
		}
		s.addModule(source.module)
		first := len(uses)
		for _, batch := range source.batches {
			for _, table := range batch.Tables {
				// How many batches a file has depends on the machine; its errors must not.
				same := func(use plan.Use) bool { return use.Predicate == table.Predicate && use.Arity == table.Arity }
				if batch == source.batches[0] || !slices.ContainsFunc(uses[first:], same) {
					uses = append(uses, plan.Use{Predicate: table.Predicate, Arity: table.Arity, Pos: table.Pos})
				}
			}
		}
	}
	return plan.Compile(s.modules, uses, catalog)
}

func (s *Snapshot) addModule(module plan.Module) {
	s.modules, s.names = append(s.modules, module), append(s.names, module.Name)
}

// clone returns a copy to which modules can be added.
func (s *Snapshot) clone() *Snapshot {
	return &Snapshot{s.image, slices.Clip(s.modules), slices.Clip(s.names)}
}

// Sources gives back the named sources, changes included, for another Compile with no parsing.
// The result is in the order of names, with nil for a name that the snapshot lacks.
func (s *Snapshot) Sources(names ...string) []*Source {
	wanted := map[string]*Source{}
	for _, name := range names {
		wanted[name] = nil
	}
	batches := s.image.Store.Extract(func(name string) bool { _, ok := wanted[name]; return ok })
	for _, module := range s.modules {
		wanted[module.Name] = &Source{module, batches[module.Name]}
	}
	sources := make([]*Source, len(names))
	for i, name := range names {
		sources[i] = wanted[name]
	}
	return sources
}

// Change states or withdraws one source's statement of a fact; other sources' statements stay.
type Change struct {
	Statement
	Withdraw bool
}

// Apply returns a snapshot with the changes in an overlay, all or nothing, at a cost that does not
// depend on the snapshot's size. Stating replaces that source's earlier statement of the fact;
// withdrawing what is not stated does nothing. A source of a new name comes after all others.
func (s *Snapshot) Apply(changes ...Change) (*Snapshot, error) {
	next, stored := s.clone(), make([]store.Change, len(changes))
	for i, change := range changes {
		origin := change.Origin
		predicate, err := admit(s.image.Program, change.Fact, diag.Pos{File: origin.Source, Line: origin.Line})
		if err != nil {
			return nil, err
		}
		if !slices.Contains(next.names, origin.Source) {
			next.addModule(plan.Module{Name: origin.Source})
		}
		stored[i] = store.Change{Relation: predicate.Relation, Args: change.Fact[1:], Origin: store.Origin(origin), Withdraw: change.Withdraw}
	}
	next.image = s.image.With(s.image.Store.Apply(stored, next.names))
	return next, nil
}

// Validate reports why a fact could not be stated, as Apply would.
func (s *Snapshot) Validate(fact Fact) error {
	_, err := admit(s.image.Program, fact, diag.Pos{})
	return err
}

func admit(program *plan.Program, fact Fact, pos diag.Pos) (*plan.Predicate, error) {
	if err := fact.check(pos); err != nil {
		return nil, err
	}
	predicate, err := program.Admit(plan.Use{Predicate: fact[0], Arity: len(fact) - 1, Pos: pos})
	if err != nil {
		return nil, err
	}
	return predicate, nil
}

// Pending counts the facts in the overlay. Fold when it passes some thousands.
func (s *Snapshot) Pending() int { return s.image.Store.Pending() }

// Fold returns the same snapshot with no overlay, plus any further sources (of new names).
// It costs as much as a Compile.
func (s *Snapshot) Fold(more ...*Source) (*Snapshot, error) {
	return Compile(append(s.Sources(s.names...), more...)...)
}

// Extend returns a snapshot with a small source's rules and facts added. It shares the stored facts.
func (s *Snapshot) Extend(source *Source) (*Snapshot, error) {
	next := s.clone()
	program, err := next.compile([]*Source{source}, s.image.Store.Catalog())
	if err != nil {
		return nil, err
	}
	next.image = eval.Link(program, s.image.Store.Extend(program.Catalog, program.Constants))
	if changes := source.changes(); len(changes) > 0 {
		return next.Apply(changes...)
	}
	return next, nil
}

// changes states each of the source's facts where Compile would: at the first line that lasts longest.
func (s *Source) changes() []Change {
	var changes []Change
	seen := map[string]int{}
	for _, batch := range s.batches {
		batch.Statements(func(predicate string, args []string, origin store.Origin) {
			origin.Source = s.module.Name
			change := Change{Statement: Statement{append(Fact{predicate}, args...), Origin(origin)}}
			key := fmt.Sprintf("%q", []string(change.Fact))
			if at, repeated := seen[key]; !repeated {
				seen[key], changes = len(changes), append(changes, change)
			} else if earlier := changes[at].Origin.Until; !earlier.IsZero() && (origin.Until.IsZero() || origin.Until.After(earlier)) {
				changes[at] = change
			}
		})
	}
	return changes
}
