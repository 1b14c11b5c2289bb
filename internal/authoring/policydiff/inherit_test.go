package policydiff

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/testkit/oracle"
	"github.com/rose-ash/pdp/pkg/engine"
)

func TestPermitIsHandedDownThroughBothRules(t *testing.T) {
	const old = "permit(all, read, site). member_of(ann, all). child_of(post, blog). child_of(blog, site). permit(S, A, R) :- member_of(S, G), permit(G, A, R). "
	requireChanges(t, files{"a.dl": old}, files{"a.dl": old + "permit(S, A, R) :- permit(S, A, P), child_of(R, P)."},
		"all read blog +\nall read post +\nann read blog +\nann read post +\n")
}

func TestRulesThatHandPermitDown(t *testing.T) {
	const names = "member_of(ann, staff). member_of(staff, all). child_of(post, blog). child_of(blog, site). named(X) :- grant(X, read, _), grant(X, edit, _).\n"
	optional := []string{
		"grant(all, read, site).", "grant(staff, edit, blog).", "deny(ann, edit, post).", "deny(staff, read, blog).", "member_of(bob, all).", "child_of(site, post).",
		"permit(all, edit, site).", "permit(bob, read, blog).", "not permit(_, _, blog).", "not permit(staff, edit, _).", "permit(S, edit, R) :- grant(S, read, R).",
		"permit(S, A, R) :- permit(S, A, P), child_of(R, P).", "permit(S, A, R) :- member_of(S, G), permit(G, A, R).",
		"permit(S, edit, R) :- permit(S, edit, P), child_of(R, P), S != ann.", "permit(ann, A, R) :- member_of(ann, staff), permit(staff, A, R).",
		"permit(S, read, R) :- permit(S, edit, P), child_of(R, P).", "permit(S, A, P) :- permit(S, A, R), child_of(R, P).",
		"permit(S, A, post) :- permit(S, A, _), child_of(post, _).",
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 80 {
		texts := [2]string{names, names}
		for _, line := range optional {
			isKept := random.IntN(3) == 0
			for i := range texts {
				if isKept != (random.IntN(12) == 0) {
					texts[i] += line + "\n"
				}
			}
		}
		before, after := load(t, files{"a.dl": texts[0]}), load(t, files{"a.dl": texts[1]})
		got, err := changesOf(before, after, Options{At: oracle.Now, Causes: true})
		if want := checkEveryTriple(t, before, after); err != nil || !slices.EqualFunc(got, want, slices.Equal) {
			t.Fatalf("got %v\n%swant\n%sold:\n%snew:\n%s", err, asText(got), asText(want), texts[0], texts[1])
		}
	}
}

func checkEveryTriple(t *testing.T, before, after *policy.Policy) (rows [][]string) {
	permits := func(p *policy.Policy, triple ...string) bool {
		session := p.Snapshot.Begin(engine.Request{})
		defer session.Close()
		holds, err := session.Holds(append(engine.Fact{permit}, triple...))
		if err != nil {
			t.Fatal(err)
		}
		return holds
	}
	for subject := range strings.FieldsSeq("all ann bob staff") {
		for action := range strings.FieldsSeq("edit read") {
			for resource := range strings.FieldsSeq("blog post site") {
				if isAllowed := permits(after, subject, action, resource); isAllowed != permits(before, subject, action, resource) {
					rows = append(rows, []string{subject, action, resource, signs[isAllowed]})
				}
			}
		}
	}
	return rows
}
