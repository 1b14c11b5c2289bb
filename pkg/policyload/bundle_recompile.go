package policyload

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/format/textfile"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/bundle"
	"github.com/rose-ash/pdp/pkg/engine"
)

// Recompile compiles a bundle's text, and fails unless that gives the compiled sections which a server would use.
func (i Internal) Recompile(b *bundle.Bundle) error {
	for _, f := range b.Files {
		if f.Named && formatOf(f.Path) != nil {
			return mismatch("%s is marked so that it is not loaded", diag.Quote(f.Path))
		}
	}
	if b.Layout != 0 && !hasOwnLayout(b.Manifest) {
		return fmt.Errorf("the bundle is compiled for another version of pdp, so this one cannot check it; use pdp %s", diag.Quote(b.BuiltBy))
	}
	textOnly, header := *b, *b.Header
	header.Layout, textOnly.Header = 0, &header
	fromText, err := compileBundle(&textOnly, i.Bundles.Trust, nil)
	if err != nil || b.Layout == 0 {
		return publicError(err)
	}
	for _, f := range b.Files {
		if err := compareRules(b, f.Path); err != nil {
			return err
		}
	}
	return i.compareFacts(b, fromText)
}

func mismatch(format string, args ...any) error {
	return fmt.Errorf("the bundle does not match its text: %s; do not use it", fmt.Sprintf(format, args...))
}

func compareRules(b *bundle.Bundle, path string) error {
	if !formatOf(path).isDatalog() {
		return nil
	}
	compiled, err := b.Read(rulesSection(path))
	if err != nil {
		return err
	}
	text, err := b.Read(bundle.TextSection(path))
	if err == nil {
		text, _, err = textfile.Decode(path, text)
	}
	if err == nil {
		text, err = datalog.RulesOnly(path, text, policy.Dialect)
	}
	if err == nil && !bytes.Equal(text, compiled) {
		return mismatch("it has other rules for %s", diag.Quote(path))
	}
	return err
}

// compareFacts compares bytes, because a false index could hide a deny that a listing still shows.
func (i Internal) compareFacts(b *bundle.Bundle, fromText *policy.Policy) error {
	hash := sha256.New()
	if err := (engine.Internal{}).WriteFacts(hash, fromText.Snapshot); err != nil {
		return err
	}
	if bundle.Digest(hash.Sum(nil)) == b.Section(factsSection).Digest {
		return nil
	}
	compiled, err := compileBundle(b, i.Bundles.Trust, nil)
	if err != nil {
		return publicError(err)
	}
	if extra := firstLacking(compiled.Snapshot, fromText.Snapshot); extra != "" {
		return mismatch("it holds %s, which the text does not state", extra)
	}
	if missing := firstLacking(fromText.Snapshot, compiled.Snapshot); missing != "" {
		return mismatch("it lacks %s", missing)
	}
	return fmt.Errorf("the bundle has the facts of its text, but not the indexes that this pdp makes of them; check it with pdp %s, or build it again",
		diag.Quote(b.BuiltBy))
}

// firstLacking describes a statement that the holder has and the other snapshot lacks. It is empty if there is none.
func firstLacking(holder, other *engine.Snapshot) string {
	describe := func(s engine.Statement) string {
		if s.Origin.Until.IsZero() {
			return fmt.Sprint(s.Fact, " at ", s.Origin)
		}
		return fmt.Sprint(s.Fact, " until ", s.Origin.Until.UTC(), " at ", s.Origin)
	}
	for _, predicate := range slices.Sorted(maps.Keys(holder.Predicates())) {
		all, stated := engine.Pattern{Predicate: predicate}, map[string]bool{}
		for s := range other.Statements(all, nil) {
			stated[describe(s)] = true
		}
		for s := range holder.Statements(all, nil) {
			if !stated[describe(s)] {
				return describe(s)
			}
		}
	}
	return ""
}
