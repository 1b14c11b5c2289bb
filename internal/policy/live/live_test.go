package live_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/live"
	"github.com/rose-ash/pdp/internal/testkit"
	"github.com/rose-ash/pdp/pkg/engine"
	"github.com/rose-ash/pdp/pkg/policyload"
)

const authorRule = "grant(U, edit, P) :- author(U, P).\n"

type fixture struct {
	*live.Holder
	t       *testing.T
	dir     string
	watcher *policyload.Watcher
}

func start(t *testing.T, rules string) fixture {
	return startWith(t, map[string]string{"rules.dl": rules})
}

// startWith gives a policy that reloads only when it is edited.
func startWith(t *testing.T, files map[string]string) fixture {
	f := fixture{t: t, dir: testkit.Dir(t, files)}
	watcher, err := policyload.Watch(f.dir, policyload.Options{})
	f.must(err)
	watcher.Close()
	f.Holder, f.watcher = watcher.Internal(), watcher
	return f
}

func (f fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f fixture) edit(rules string) error {
	f.must(os.WriteFile(filepath.Join(f.dir, "rules.dl"), []byte(rules), 0o600))
	return f.watcher.Reload()
}

func (f fixture) write(op live.Op, fact ...string) error {
	_, err := f.Write([]live.Update{{Op: op, Statement: engine.Statement{Fact: fact}}}, time.Now(), nil)
	return err
}

func (f fixture) expect(allowed bool, subject, action string) {
	f.t.Helper()
	var result decision.Result
	decision.Evaluate(f.Policy(), &decision.Request{Question: policy.Question{Subject: subject, Action: action, Resource: "doc"}}, &result)
	if result.Allowed != allowed {
		f.t.Fatalf("%s %s doc: %s %s", subject, action, result.Reason, result.Detail)
	}
}

func grants(n int) []engine.Statement {
	entries := make([]engine.Statement, n)
	for i := range entries {
		entries[i].Fact = engine.Fact{"grant", fmt.Sprint("u", i), "read", "doc"}
	}
	return entries
}

func (f fixture) replace(layer string, entries []engine.Statement) {
	f.t.Helper()
	f.must(f.Replace(layer, len(entries), live.Infallible(slices.Values(entries))))
}

// Whatever the way there, the same content must give the same entries and the same revision.
func TestAnyHistoryEndsAsItsContentLoadedAfresh(t *testing.T) {
	t.Run("alone", func(t *testing.T) { walkHistory(t, "", 200, 1) })
	// Beside this many facts, a compile shares the snapshot's store and does not build a new one.
	var bulk strings.Builder
	for i := range 50_000 {
		fmt.Fprintf(&bulk, "child_of(c%d, p).\n", i)
	}
	t.Run("beside a large file", func(t *testing.T) { walkHistory(t, bulk.String(), 60, 20) })
}

func walkHistory(t *testing.T, bulk string, steps, compareEvery int) {
	start := func(t *testing.T, rules string) fixture {
		f := startWith(t, map[string]string{"bulk.dl": bulk})
		f.must(f.edit(rules))
		return f
	}
	random := rand.New(rand.NewPCG(1, 2))
	allRules := []string{"grant(a0, read, b0).\n", authorRule, "grant(U, edit, doc) :- author(U).\n"}
	rules, model := allRules[0], map[string]map[string]engine.Statement{live.Written: {}, "peer:alpha": {}}
	f := start(t, rules)
	for step := range steps {
		layer := []string{live.Written, "peer:alpha"}[random.IntN(2)]
		switch random.IntN(8) {
		case 0:
			rules = allRules[random.IntN(3)]
			f.must(f.edit(rules))
		case 1:
			f.must(f.Compact())
		case 2:
			maps.DeleteFunc(model[layer], func(text string, _ engine.Statement) bool { return len(text)%2 == step%2 })
			f.must(f.Replace(layer, random.IntN(2)*1e6, live.Infallible(maps.Values(model[layer]))))
		default:
			changes := make([]engine.Change, 1+random.IntN(5))
			for i := range changes {
				a, b := fmt.Sprint("a", random.IntN(3)), fmt.Sprint("b", random.IntN(2))
				c := engine.Change{Withdraw: random.IntN(3) == 0}
				c.Origin.Source = layer
				c.Fact = []engine.Fact{{"grant", a, "read", b}, {"author", a, b}, {"author", a}}[random.IntN(3)]
				c.Origin.Until = []time.Time{{}, time.Unix(4e9, 0).UTC()}[random.IntN(2)]
				changes[i], model[layer][c.Fact.String()] = c, c.Statement
				if c.Withdraw {
					delete(model[layer], c.Fact.String())
				}
			}
			_, err := f.Apply(layer, changes)
			f.must(err)
		}
		if (step+1)%compareEvery != 0 {
			continue
		}
		fresh := start(t, rules)
		for name, want := range model {
			fresh.replace(name, slices.Collect(maps.Values(want)))
			got := map[string]engine.Statement{}
			for e := range f.State().Entries(name) {
				got[e.Fact.String()] = e
			}
			if fmt.Sprint(got) != fmt.Sprint(want) || f.State().Len(name) != len(want) {
				t.Fatalf("step %d: %s holds %v, want %v", step, name, got, want)
			}
		}
		if got, want := f.Policy(), fresh.Policy(); got.Revision != want.Revision || got.Snapshot.Len() != want.Snapshot.Len() {
			t.Fatalf("step %d: %s with %d facts, want %s with %d", step, got.Revision, got.Snapshot.Len(), want.Revision, want.Snapshot.Len())
		}
	}
}

// A build leaves no overlay, so one shows that the layer's facts were shared.
func TestASmallEditBesideALargeLayerBuildsNothing(t *testing.T) {
	f := startWith(t, map[string]string{"same.dl": "grant(cy, read, doc).\n"})
	f.must(f.edit(authorRule + "grant(ann, read, doc). grant(u1, read, doc).\n"))
	f.replace(live.Written, grants(50_000))
	f.must(f.write(live.Create, "author", "dee", "doc"))
	f.must(f.write(live.Delete, "grant", "u2", "read", "doc"))
	f.must(f.edit("grant(U, comment, P) :- author(U, P). grant(bob, read, doc). deny(u3, read, doc).\n"))
	if f.Policy().Snapshot.Pending() == 0 {
		t.Error("the edit built a new snapshot")
	}
	for range 2 {
		for subject, allowed := range map[string]bool{"ann": false, "bob": true, "cy": true, "u1": true, "u2": false, "u3": false} {
			f.expect(allowed, subject, "read")
		}
		f.expect(false, "dee", "edit")
		f.expect(true, "dee", "comment")
		f.must(f.Compact())
	}
	f.must(f.edit("% no rule\n"))
	if f.write(live.Create, "author", "eve", "doc") == nil || len(f.State().Orphans(live.Written)) != 1 {
		t.Error("a predicate outlasted its rule")
	}
}

func TestRevisionReturnsToThatOfTheFiles(t *testing.T) {
	f := start(t, authorRule)
	bare := f.Policy().Revision
	f.must(f.write(live.Create, "author", "ann", "doc"))
	if f.Policy().Revision == bare {
		t.Fatal("a write left the revision as it was")
	}
	f.must(f.write(live.Delete, "author", "ann", "doc"))
	if f.Policy().Revision != bare {
		t.Fatalf("revision %s, want %s", f.Policy().Revision, bare)
	}
}

func TestWritesDuringACompileNeitherWaitNorGetLost(t *testing.T) {
	f := start(t, authorRule)
	f.must(f.write(live.Create, "author", "ann", "doc"))
	entries := grants(5000)
	f.must(f.Replace("peer:alpha", len(entries), func(yield func(engine.Statement, error) bool) {
		f.must(f.write(live.Delete, "author", "ann", "doc"))
		f.must(f.write(live.Create, "author", "bob", "doc"))
		f.expect(true, "bob", "edit")
		live.Infallible(slices.Values(entries))(yield)
	}))
	f.expect(false, "ann", "edit")
	f.expect(true, "bob", "edit")
	f.expect(true, "u4999", "read")
	if pending := f.Policy().Snapshot.Pending(); pending != 2 {
		t.Fatalf("%d facts in the overlay, want only the two writes", pending)
	}
}

func TestOrphansAreKeptAndComeBack(t *testing.T) {
	f := start(t, authorRule)
	f.replace(live.Written, append(grants(5000), engine.Statement{Fact: engine.Fact{"author", "ann", "doc"}}))
	f.must(f.edit("% no rule\n"))
	f.expect(false, "ann", "edit")
	f.expect(true, "u7", "read")
	if groups := f.State().OrphanGroups(); len(groups) != 1 || groups[0].Example != "author(ann, doc)" || groups[0].Restricts {
		t.Fatalf("orphans: %+v", groups)
	}
	f.must(f.edit(authorRule))
	f.expect(true, "ann", "edit")
}

func TestFilesThatWouldOrphanARestrictionAreRefused(t *testing.T) {
	f := start(t, "grant(ann, read, doc). deny(U, read, doc) :- banned(U).\n")
	f.must(f.write(live.Create, "banned", "ann"))
	err := f.edit("grant(ann, read, doc). deny(U, read, doc) :- banned(U, _).\n")
	testkit.Contains(t, fmt.Sprint(err), "would orphan stored facts that restrict access", "banned(ann)")
	f.expect(false, "ann", "read")
}

func TestADocumentOutlastsReloadsAndMayNotOrphan(t *testing.T) {
	f := start(t, "% none\n")
	document := &live.Document{Name: "stored", Digest: policy.Digest{1}, Compile: func(*policy.Policy) (*engine.Source, error) {
		return engine.Parse("stored", []byte(authorRule))
	}}
	commits := 0
	commit := func() error { commits++; return nil }
	f.must(f.SetDocument(document, commit))
	f.must(f.write(live.Create, "author", "ann", "doc"))
	f.must(f.edit("grant(bob, read, doc).\n"))
	f.replace("peer:alpha", grants(5000))
	if _, refused := errors.AsType[*live.OrphanError](f.SetDocument(nil, commit)); !refused || commits != 1 {
		t.Fatalf("refused: %t, after %d commits", refused, commits)
	}
	f.expect(true, "ann", "edit")
	f.must(f.SetDocument(nil, nil))
	f.expect(false, "ann", "edit")
	f.expect(true, "bob", "read")
}

func TestAWriteThatCannotBeKeptIsNotInForce(t *testing.T) {
	f, full := start(t, authorRule), errors.New("the disk is full")
	_, err := f.Write([]live.Update{{Op: live.Touch, Statement: grants(1)[0]}}, time.Now(), func([]engine.Change) error { return full })
	if !errors.Is(err, full) {
		t.Fatalf("got %v", err)
	}
	f.expect(false, "u0", "read")
}

func TestAFullOverlayIsCompactedBehindTheScenes(t *testing.T) {
	f := start(t, authorRule)
	var changes []engine.Change
	for _, e := range grants(5000) {
		changes = append(changes, engine.Change{Statement: e})
	}
	applied, err := f.Apply(live.Written, changes)
	f.must(err)
	go f.KeepCompacted(t.Context(), func(context.Context, time.Time) {}, func(err error) { t.Error(err) })
	testkit.Eventually(t, "the compaction", func() bool { return f.Policy().Snapshot.Pending() == 0 })
	f.expect(true, "u4999", "read")
	if f.Policy().Revision != applied.Revision {
		t.Fatalf("the compaction changed the revision from %s to %s", applied.Revision, f.Policy().Revision)
	}
}

func TestStalenessOutlastsEveryOtherChange(t *testing.T) {
	f := start(t, "grant(ann, read, doc).\n")
	f.JudgeStale(func() bool { return true })
	f.must(f.edit("grant(ann, read, doc).\n" + authorRule))
	f.must(f.write(live.Create, "author", "ann", "doc"))
	f.must(f.Compact())
	f.expect(false, "ann", "read")
	f.JudgeStale(func() bool { return false })
	f.expect(true, "ann", "read")
}

func TestObserversSeeEveryPolicyInOrder(t *testing.T) {
	f := start(t, authorRule)
	first := f.State()
	var seen []*live.State
	f.Observe(func(previous, next *live.State) { seen = append(seen, previous, next, f.State()) })
	f.must(f.edit(authorRule + "author(ann, doc).\n"))
	second := f.State()
	if want := []*live.State{nil, first, first, first, second, second}; first == second || !slices.Equal(seen, want) {
		t.Errorf("got %v, want %v", seen, want)
	}
}
