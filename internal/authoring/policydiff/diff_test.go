package policydiff

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/testkit"
	"github.com/rose-ash/pdp/internal/testkit/oracle"
	"github.com/rose-ash/pdp/internal/testkit/testpolicy"
	"github.com/rose-ash/pdp/pkg/engine"
)

type files = map[string]string

func load(t *testing.T, content files) *policy.Policy {
	t.Helper()
	dir := testkit.Dir(t, content)
	p, err := testpolicy.Load(dir)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// requireChanges also compares the other way round, which must give the opposite signs.
func requireChanges(t *testing.T, old, now files, want string) {
	t.Helper()
	before, after := load(t, old), load(t, now)
	for range 2 {
		got, err := changesOf(before, after, Options{At: oracle.Now})
		if err != nil || asText(got) != want {
			t.Fatalf("got %v\n%swant\n%s", err, asText(got), want)
		}
		before, after, want = after, before, strings.NewReplacer("+\n", "-\n", "-\n", "+\n").Replace(want)
	}
}

func TestNewStepsInTwoColumns(t *testing.T) {
	// Each new edge alone leads to what was granted before; only the two together give u the child.
	requireChanges(t,
		files{"a.dl": "grant(g, read, parent). grant(u, read, parent). grant(g, read, child)."},
		files{"a.dl": "grant(g, read, parent). member_of(u, g). child_of(child, parent)."},
		"u read child +\n")
}

func TestPredicateOfAnotherArity(t *testing.T) {
	requireChanges(t,
		files{"a.dl": "grant(U, read, doc) :- staff(U). staff(ann). staff(bob)."},
		files{"a.dl": "grant(U, read, doc) :- staff(U, _). staff(bob, 1). staff(cat, 1)."},
		"ann read doc -\ncat read doc +\n")
}

func TestRuleWithMoreVariablesThanColumns(t *testing.T) {
	const rules = "grant(A, read, doc) :- wide(A,B,C,D,E,F,G,H,I,J,K,L), pair(L,M), last(M). wide(ann,1,1,1,1,1,1,1,1,1,1,l). pair(l,m). "
	requireChanges(t, files{"a.dl": rules}, files{"a.dl": rules + "last(m)."}, "ann read doc +\n")
}

func TestTreesPlaceNamesThatOneSideLacks(t *testing.T) {
	const trees = "trees: {db: {writes: [edit], children: {$id: {}}}}"
	requireChanges(t,
		files{"constraints.yaml": trees, "a.dl": `grant(ann, edit, "db:/").`},
		files{"constraints.yaml": trees, "a.dl": `grant(ann, edit, "db:/"). grant(bob, edit, "db:/x"). deny(ann, edit, "db:/y").`},
		"ann edit db:/y -\nbob edit db:/x +\n")
}

func TestNarrowedScopeOfAPeer(t *testing.T) {
	const facts = "child_of(stall, market). child_of(market, site). trust(alpha, low). level_covers(low, read). peer_says(alpha, ann, read, site). "
	scoped := func(scope string) files {
		content := files{"a.dl": facts, "peers.yaml": `peers: [{name: alpha, key: "ed25519:MARKET____________________________________8",
  url: "http://127.0.0.1:9194", max_age: 10m, scope: [` + scope + "]}]"}
		peer := load(t, content).Peers[0]
		content["a.dl"] += peer.LeaseFact(1, peer.Keys[0]).String() + "."
		return content
	}
	requireChanges(t, scoped("site"), scoped("stall"), "ann read market -\nann read site -\n")
}

// crowd has 500 subjects that read 500 resources: 250,000 decisions.
func crowd() string {
	var text strings.Builder
	text.WriteString("grant(all, read, site). grant(u7, edit, r7). child_of(blog, site). member_of(staff, all).\n")
	for i := range 500 {
		fmt.Fprintf(&text, "member_of(u%d, staff). child_of(r%[1]d, blog).\n", i)
	}
	return text.String()
}

func (d *Diff) work() int { return d.before.asked + d.after.asked + d.before.listed + d.after.listed }

// TestRulesStream adds rules that change most of the 250,000 decisions. The first must come long before the rest are known.
func TestRulesStream(t *testing.T) {
	const tables = "tenant(u1, a). suspended(staff). named(U) :- tenant(U, _), suspended(U)."
	before := load(t, files{"a.dl": crowd() + tables})
	for _, rule := range []string{
		"deny(U, A, R) :- suspended(U), eff_grant(U, A, R).",
		"eff_deny(S, A, R) :- eff_grant(S, A, R), not tenant(S, a).",
		"eff_grant(S, list, P) :- child_of(R, P), eff_grant(S, read, R).",
		"permit(S, share, R) :- eff_grant(S, read, R), { R != 'r1' }.",
		"not permit(S, _, _) :- not tenant(S, a).",
	} {
		d, err := Compare(before, load(t, files{"a.dl": crowd() + tables, "b.dl": rule}), Options{At: oracle.Now})
		if err != nil {
			t.Fatal(err)
		}
		next, stop := iter.Pull2(d.Changes())
		if _, err, found := next(); !found || err != nil || d.work() > 60_000 {
			t.Errorf("%s: found a change: %v, %v, after %d questions and answers", rule, found, err, d.work())
		}
		stop()
	}
}

func TestADenyThatBecomesUndecidable(t *testing.T) {
	const rules = "grant(all, pay, shop). member_of(ann, all). member_of(bob, all). deny(U, pay, shop) :- owes(U, N), N > 100. "
	requireChanges(t, files{"a.dl": rules + "owes(ann, 5)."}, files{"a.dl": rules + "owes(ann, lots)."}, "ann pay shop -\n")
}

func TestAnyListsTheNamesOfItsSide(t *testing.T) {
	const facts = "child_of(post, site). grant(bob, read, post). grant(U, edit, P) :- author(U, P). "
	requireChanges(t, files{"a.dl": facts}, files{"a.dl": facts + "grant(admin, _, post)."},
		"admin _ post +\nadmin edit post +\nadmin read post +\n")
	requireChanges(t, files{"a.dl": facts + "author(cy, site). grant(_, read, site)."}, files{"a.dl": facts + "grant(_, read, post)."},
		"_ read site -\nbob read site -\ncy edit post -\ncy edit site -\ncy read site -\n")
}

func TestComputedNames(t *testing.T) {
	const homes = `user(ann). named(U) :- user(U). permit(S, A, R) :- user(U), S = { "u:" + U }, A = { U + "-own" }, R = { "home:" + U }. `
	requireChanges(t, files{"a.dl": homes}, files{"a.dl": homes + "not permit(_, _, _)."}, "u:ann ann-own home:ann -\n")
	// The side without the rule has never heard of these names, and allows them all the same.
	requireChanges(t, files{"a.dl": "grant(_, _, _)."}, files{"a.dl": homes + "grant(_, _, _)."}, "")
}

func TestRulesThatEnd(t *testing.T) {
	const grants = "grant(ann, read, doc). deny(ann, _, doc) until "
	requireChanges(t, files{"a.dl": grants + `"2029-01-01T00:00:00Z".`}, files{"a.dl": grants + `"2031-01-01T00:00:00Z".`}, "ann read doc -\n")
	d, err := Compare(load(t, files{"a.dl": grants + `"2031-01-01T00:00:00Z".`}), load(t, files{"a.dl": grants + `"2032-01-01T00:00:00Z".`}), Options{At: oracle.Now})
	if err != nil || d.Retimed != 1 || len(d.Edits) > 0 {
		t.Fatalf("got %+v, %v", d, err)
	}
}

func TestEachChangeHasItsOwnCause(t *testing.T) {
	const facts = "grant(ann, edit, a). grant(ann, own, b). grant(ann, list, c). grant(ann, read, c). secret(c). named(R) :- secret(R)."
	rules := map[string]string{
		"a": "eff_grant(S,read,R) :- eff_grant(S,edit,R).", "b": "permit(S,read,R) :- eff_grant(S,own,R).", "c": "not permit(_,read,R) :- secret(R).",
	}
	after := load(t, files{"a.dl": facts, "b.dl": rules["a"] + "\n" + rules["b"] + "\n" + rules["c"]})
	d, err := Compare(load(t, files{"a.dl": facts}), after, Options{At: oracle.Now, Causes: true, effort: &effort{}})
	if err != nil {
		t.Fatal(err)
	}
	got := map[string]string{}
	for change, err := range d.Changes() {
		if err != nil {
			t.Fatal(err)
		}
		got[change.Resource] = change.Cause.Text
	}
	if !maps.Equal(got, rules) || len(d.Edits) != len(rules) {
		t.Fatalf("got %q, of %d edits", got, len(d.Edits))
	}
}

func TestWorkFollowsTheAnswer(t *testing.T) {
	before := load(t, files{"a.dl": crowd()})
	for edit, changes := range map[string]int{
		"grant(u1, edit, r1).":                             1,
		"grant(staff, read, blog).":                        0, // implied
		"deny(all, edit, site).":                           1, // vast, but it meets one grant
		"deny(all, ban, site). grant(all, ban, blog).":     0,
		"member_of(new, staff).":                           502,
		"child_of(new, blog).":                             502,
		"member_of(staff, others).":                        0,
		"eff_grant(S, read, R) :- eff_grant(S, edit, R).":  0,
		"eff_grant(S, share, R) :- eff_grant(S, edit, R).": 1,
		"deny(U, read, R) :- grant(U, edit, R).":           1,

		"permit(S, A, R) :- permit(S, A, P), child_of(R, P).":                         0,
		"permit(S, A, R) :- permit(S, A, P), child_of(R, P). permit(u1, edit, blog).": 501,
		"permit(S, A, R) :- member_of(S, G), permit(G, A, R). permit(all, edit, r1).": 502,
	} {
		d, err := Compare(before, load(t, files{"a.dl": crowd(), "b.dl": edit}), Options{At: oracle.Now})
		if err != nil {
			t.Fatal(err)
		}
		summary, err := d.Summarise()
		if err != nil {
			t.Fatal(err)
		}
		if got := summary.Allowed + summary.Denied; got != changes || d.work() > 20_000 {
			t.Errorf("%s gives %d changes, want %d, for %d questions and answers", edit, got, changes, d.work())
		}
	}
}

func TestAnErrorIsNeverAnEmptyAnswer(t *testing.T) {
	const rule = "grant(ann, read, doc) :- sum(N, V, paid(V)), N > 3. "
	_, err := changesOf(load(t, files{"a.dl": rule}), load(t, files{"a.dl": rule + "paid(1). paid(2). paid(3)."}), Options{At: oracle.Now, Budget: 8})
	if err == nil || !strings.Contains(err.Error(), " policy: ") || !errors.Is(err, engine.ErrBudget) {
		t.Fatalf("got %v", err)
	}
}

// TestASessionsMemoryIsBounded uses a rule for which each question remembers an answer for every member.
func TestASessionsMemoryIsBounded(t *testing.T) {
	var text strings.Builder
	text.WriteString("permit(G, A, R) :- member_of(U, G), permit(U, A, R). grant(other, read, r).\n")
	for i := range 2000 {
		fmt.Fprintf(&text, "member_of(u%d, staff).\n", i)
	}
	p := load(t, files{"a.dl": text.String()})
	d, err := Compare(p, p, Options{At: oracle.Now})
	if err != nil {
		t.Fatal(err)
	}
	s := d.after
	for i, most := 0, byteCount(0); s.sessionBytes >= most; i++ {
		most = s.sessionBytes
		if s.permits("staff", "read", fmt.Sprint("r", i)) || s.err != nil || most > 3*maxSessionBytes || i == sessionQuestions/2 {
			t.Fatalf("question %d: the session holds %d bytes; %v", i, most, s.err)
		}
	}
}
