package policy

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/syntax"
	"github.com/rose-ash/pdp/pkg/engine"
)

// Misspellings warns of predicates that are a slip away from another and lead nowhere: one that a
// rule asks for but that has neither facts nor rules, and one that a rule concludes but none asks for.
// Under `not`, or in place of deny, such a slip lets everyone in.
func Misspellings(snapshot *engine.Snapshot) diag.List {
	u := usageOf(snapshot)
	var warnings diag.List
	warn := func(rule parsedRule, predicate, cause, meant string) {
		warnings = append(warnings, diag.New(positionOf(rule.origin), syntax.Constant(predicate)+cause, "did you mean "+syntax.Constant(meant)+"?"))
	}
	for _, rule := range u.rules {
		if head := rule.Head.Predicate; !u.asked[head] {
			if meant := u.nearest(head, func(other string) bool { return u.asked[other] }); meant != "" {
				warn(rule, head, " is used by no rule", meant)
			}
		}
		for _, literal := range rule.Body {
			if literal.Kind == syntax.Comparison || u.concluded[literal.Predicate] {
				continue
			}
			if meant := u.nearest(literal.Predicate, u.isDefined); meant != "" && !u.isDefined(literal.Predicate) {
				warn(rule, literal.Predicate, " has no facts and no rules", meant)
			}
		}
	}
	return warnings
}

type parsedRule struct {
	syntax.Rule
	origin engine.Origin
}

// usage says where a program's predicates appear. The built-in ones count as asked for and concluded.
type usage struct {
	snapshot         *engine.Snapshot
	predicates       map[string]int
	rules            []parsedRule // those of files; generated rules have no slips
	asked, concluded map[string]bool
}

func usageOf(snapshot *engine.Snapshot) usage {
	u := usage{snapshot: snapshot, predicates: snapshot.Predicates(), asked: map[string]bool{"permit": true}, concluded: map[string]bool{}}
	for predicate := range Columns {
		u.asked[predicate], u.concluded[predicate] = true, true
	}
	for _, rule := range snapshot.Rules() {
		parsed, err := syntax.ParseRule(rule.Text)
		if err != nil {
			continue
		}
		u.concluded[parsed.Head.Predicate] = true
		for _, literal := range parsed.Body {
			u.asked[literal.Predicate] = true
		}
		if strings.EqualFold(path.Ext(rule.Origin.Source), ".dl") {
			u.rules = append(u.rules, parsedRule{parsed, rule.Origin})
		}
	}
	return u
}

// nearest returns a predicate of the same arity that fits and that predicate may be a slip for, or "".
func (u usage) nearest(predicate string, fits func(other string) bool) string {
	const shortestWord = 3 // p is no slip for q
	var best string
	for other, arity := range u.predicates {
		if other != predicate && len(other) >= shortestWord && arity == u.predicates[predicate] &&
			oneSlipApart(strings.ToLower(predicate), strings.ToLower(other)) && (best == "" || other < best) && fits(other) {
			best = other
		}
	}
	return best
}

// oneSlipApart allows one letter more, less or other, or two swapped. It is stricter than diag.Nearest,
// since the policy may well be right: author is no slip for actor.
func oneSlipApart(a, b string) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return max(len(a), len(b)) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}

func (u usage) isDefined(predicate string) bool {
	if u.concluded[predicate] {
		return true
	}
	for range u.snapshot.Statements(engine.Pattern{Predicate: predicate}, nil) {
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
