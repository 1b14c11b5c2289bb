// Package engine compiles Datalog and answers questions about it, with proofs.
//
// The language has recursion, stratified negation, comparisons, aggregates and facts that expire.
// Evaluation starts from the question, so no derived relation is ever stored.
//
// A [Snapshot] never changes, so goroutines share it without locks. The package does no I/O and
// reads no clock: time arrives in the [Request]. It knows no predicate by name.
package engine

import (
	"maps"
	"slices"
	"sync"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine/internal/eval"
	"github.com/rose-ash/pdp/pkg/engine/internal/factstore"
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// Snapshot is a compiled program with its facts. It never changes.
type Snapshot struct {
	image  *eval.Image
	syntax func() *datalog.Program // built on first use
	// For each source, in order: its rules, its name, and where it first has each kind of fact.
	modules []plan.Module
	names   []string
	uses    [][]plan.Use
	// numbers gives a source's place in those by its name. A clone shares it until it adds a source.
	numbers       map[string]int
	sharesNumbers bool
}

// Compile checks and indexes sources, whose names must differ. Their order breaks ties between
// proofs. An error has a line for each fault, with its place, its cause and a remedy.
//
// When the sources are nearly those of one large snapshot, from [Snapshot.Sources], the result
// shares that snapshot's facts and has the difference in its overlay.
func Compile(sources ...*Source) (*Snapshot, error) {
	if s := amend(sources, minAmended); s != nil {
		return s, nil
	}
	return build(sources)
}

func build(sources []*Source) (*Snapshot, error) {
	s, sources := &Snapshot{}, collect(sources, nil)
	program, err := s.compile(sources, nil)
	if err != nil {
		return nil, err
	}
	inputs := make([]factstore.Input, len(sources))
	for i, source := range sources {
		inputs[i] = factstore.Input{Source: source.module.Name, Batches: source.batches}
	}
	facts, err := factstore.Build(program.Catalog, inputs, program.Constants)
	if err != nil {
		return nil, err
	}
	s.image = eval.Link(program, facts)
	return s, nil
}

// compile adds sources to a snapshot under construction, and plans all its rules.
func (s *Snapshot) compile(sources []*Source, catalog *factstore.Catalog) (*plan.Program, error) {
	first := len(s.uses)
	for _, source := range sources {
		if s.hasSource(source.module.Name) {
			return nil, diag.List{diag.New(diag.Pos{File: source.module.Name}, "two sources have this name", "rename one")}
		}
		s.addModule(source.module, source.uses())
	}
	modules := guarded(s.modules)
	s.syntax = sync.OnceValue(func() *datalog.Program {
		var rules []datalog.Rule
		for _, module := range modules {
			rules = append(rules, module.Rules...)
		}
		return datalog.NewProgram(rules)
	})
	return plan.Compile(modules, slices.Concat(s.uses[first:]...), catalog)
}

// guarded gives the modules with their rules as plain Datalog.
func guarded(modules []plan.Module) []plan.Module {
	overruled := slices.ContainsFunc(modules, func(m plan.Module) bool { return m.Dialect.Overrules(m.Rules) })
	modules = slices.Clone(modules)
	for i, module := range modules {
		modules[i].Rules = module.Dialect.Guard(module.Rules, overruled)
	}
	return modules
}

func (s *Snapshot) addModule(module plan.Module, uses []plan.Use) {
	if s.numbers == nil || s.sharesNumbers {
		s.numbers, s.sharesNumbers = maps.Collect(maps.All(s.numbers)), false
	}
	s.numbers[module.Name] = len(s.names)
	s.modules, s.names, s.uses = append(s.modules, module), append(s.names, module.Name), append(s.uses, uses)
}

func (s *Snapshot) hasSource(name string) bool {
	_, has := s.numbers[name]
	return has
}

// clone returns a copy to which modules can be added.
func (s *Snapshot) clone() *Snapshot {
	return &Snapshot{s.image, s.syntax, slices.Clip(s.modules), slices.Clip(s.names), slices.Clip(s.uses), s.numbers, true}
}

// Sources gives back the named sources, changes included, for another Compile with no parsing.
// The result is in the order of names, with nil for a name that the snapshot lacks. It keeps the
// snapshot alive.
func (s *Snapshot) Sources(names ...string) []*Source {
	sources := make([]*Source, len(names))
	for i, name := range names {
		if at, has := s.numbers[name]; has {
			sources[i] = &Source{module: s.modules[at], lender: s}
		}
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
	next, stored := s.clone(), make([]factstore.Change, len(changes))
	for i, change := range changes {
		parallel.YieldEvery(8, i)
		origin := change.Origin
		predicate, err := admit(s.image.Program, change.Fact, diag.Pos{File: origin.Source, Line: origin.Line})
		if err != nil {
			return nil, err
		}
		next.noteUse(plan.Use{Predicate: predicate.Name, Arity: predicate.Arity, Pos: diag.Pos{File: origin.Source, Line: origin.Line}})
		stored[i] = factstore.Change{Relation: predicate.Relation, Args: change.Fact[1:], Origin: factstore.Origin(origin), Withdraw: change.Withdraw}
	}
	next.image = s.image.With(s.image.Store.Apply(stored, next.names))
	return next, nil
}

// noteUse records, in a clone, that the source at use.Pos may have facts of a predicate.
func (s *Snapshot) noteUse(use plan.Use) {
	at, has := s.numbers[use.Pos.File]
	if !has {
		s.addModule(plan.Module{Name: use.Pos.File}, []plan.Use{use})
	} else if !slices.ContainsFunc(s.uses[at], use.SameKind) {
		s.uses = slices.Clone(s.uses)
		s.uses[at] = append(slices.Clip(s.uses[at]), use)
	}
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

// Pending counts the facts in the overlay. Compact it with [Snapshot.Fold] when it passes some thousands.
func (s *Snapshot) Pending() int { return s.image.Store.Pending() }

// Fold returns the same snapshot with no overlay, plus any further sources (of new names).
// It costs as much as a Compile.
func (s *Snapshot) Fold(more ...*Source) (*Snapshot, error) {
	return build(append(s.Sources(s.names...), more...))
}

// Extend returns a snapshot with a small source's rules and facts added. It shares the stored facts.
func (s *Snapshot) Extend(source *Source) (*Snapshot, error) {
	next, sources := s.clone(), collect([]*Source{source}, nil)
	program, err := next.compile(sources, s.image.Store.Catalog())
	if err != nil {
		return nil, err
	}
	next.image = eval.Link(program, s.image.Store.Extend(program.Catalog, program.Constants))
	if changes := sources[0].changes(); len(changes) > 0 {
		return next.Apply(changes...)
	}
	return next, nil
}
