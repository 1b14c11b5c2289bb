package policy

import (
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/pkg/engine"
)

// LookalikeDenies warns, once for each name, of a deny whose name differs from another in the policy
// only as typing and autocorrection make names differ. Such a deny blocks nothing.
func LookalikeDenies(snapshot *engine.Snapshot) diag.List {
	var warnings diag.List
	warned := map[string]bool{}
	for statement := range snapshot.Statements(engine.Pattern{Predicate: "deny"}, nil) {
		for _, name := range statement.Fact[1:] {
			plain := strings.ToLower(strings.TrimRight(norm.NFKC.String(name), ". "))
			if plain == name || warned[name] || !snapshot.Knows(plain) {
				continue
			}
			warned[name] = true
			warnings = append(warnings, diag.New(positionOf(statement.Origin),
				"this deny is for "+diag.Quote(name)+" and does not cover "+diag.Quote(plain), "spell them alike if they are meant to be one name"))
		}
		if len(warnings) >= diag.MaxErrors {
			break
		}
	}
	return warnings
}
