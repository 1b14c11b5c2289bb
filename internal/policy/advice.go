package policy

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/syntax"
	"github.com/rose-ash/pdp/pkg/engine"
)

// Misspellings warns of each predicate that a rule asks for, that has neither facts nor rules, and
// that is a slip away from one that has. Under `not`, such a slip lets everyone in.
func Misspellings(snapshot *engine.Snapshot) diag.List {
	rules := map[engine.Rule]syntax.Rule{}
	defined := map[string]bool{}
	for _, rule := range snapshot.Rules() {
		if parsed, err := syntax.ParseRule(rule.Text); err == nil {
			rules[rule], defined[parsed.Head.Predicate] = parsed, true
		}
	}
	for predicate := range snapshot.Predicates() {
		if Columns[predicate] != nil || hasFacts(snapshot, predicate) {
			defined[predicate] = true
		}
	}
	var warnings diag.List
	for _, rule := range snapshot.Rules() {
		for _, literal := range rules[rule].Body {
			if literal.Kind == syntax.Comparison || defined[literal.Predicate] || rule.Origin.Source == BuiltinSource {
				continue
			}
			if meant := diag.Nearest(literal.Predicate, maps.Keys(defined)); meant != "" {
				warnings = append(warnings, diag.New(positionOf(rule.Origin),
					syntax.Constant(literal.Predicate)+" has no facts and no rules", "did you mean "+syntax.Constant(meant)+"?"))
			}
		}
	}
	return warnings
}

func hasFacts(snapshot *engine.Snapshot, predicate string) bool {
	for range snapshot.Statements(engine.Pattern{Predicate: predicate}, nil) {
		return true
	}
	return false
}

// Expired warns, once for each source, of facts that no longer hold at the given time.
// It visits every fact, so it is for validation and not for each load.
func Expired(snapshot *engine.Snapshot, at time.Time) diag.List {
	first, count := map[string]engine.Statement{}, map[string]int{}
	for _, predicate := range slices.Sorted(maps.Keys(snapshot.Predicates())) {
		for statement := range snapshot.Statements(engine.Pattern{Predicate: predicate}, nil) {
			origin := statement.Origin
			if origin.Until.IsZero() || origin.Until.After(at) {
				continue
			}
			if count[origin.Source]++; count[origin.Source] == 1 || origin.Line < first[origin.Source].Origin.Line {
				first[origin.Source] = engine.Statement{Fact: slices.Clone(statement.Fact), Origin: origin}
			}
		}
	}
	var warnings diag.List
	for _, source := range slices.Sorted(maps.Keys(first)) {
		statement := first[source]
		cause := fmt.Sprintf("%s expired at %s", statement.Fact, statement.Origin.Until.UTC().Format(time.RFC3339))
		if count[source] > 1 {
			cause += fmt.Sprintf(", one of %d expired facts here", count[source])
		}
		warnings = append(warnings, diag.New(positionOf(statement.Origin), cause, "delete it, or give it a later until"))
	}
	return warnings
}

func positionOf(origin engine.Origin) diag.Pos {
	return diag.Pos{File: origin.Source, Line: origin.Line}
}
