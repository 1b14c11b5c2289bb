//go:build !race

// Under the race detector, sync.Pool drops items on purpose.

package engine_test

import (
	"testing"

	"github.com/rose-ash/pdp/pkg/engine"
)

func TestAllocationsOfADecision(t *testing.T) {
	snapshot := withAccessRules(t, `grant(U, edit, P) :- author(U, P), not locked(P).
		member_of(ann, staff). child_of(post, blog). author(staff, blog). grant(everyone, read, blog).`, func(func(...string)) {})
	var proof engine.Proof
	facts := []engine.Fact{{"member_of", "visitor", "everyone"}, {"child_of", "draft", "blog"}}
	for _, goal := range []engine.Fact{{"permit", "ann", "edit", "post"}, {"permit", "visitor", "read", "draft"}} {
		allocations := testing.AllocsPerRun(100, func() {
			session := snapshot.Begin(engine.Request{Facts: facts})
			defer session.Close()
			if holds, err := session.Prove(goal, &proof); !holds {
				t.Fatal(goal, err)
			}
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations", goal, allocations)
		}
	}
}
