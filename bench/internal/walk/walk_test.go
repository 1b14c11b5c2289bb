package walk

import (
	"testing"

	"github.com/rose-ash/pdp/bench/internal/workload"
)

func TestTheWalkAgreesWithTheOracleWithoutAllocating(t *testing.T) {
	for _, shape := range []workload.Shape{workload.Cooperative, workload.ManyGroups, workload.ManyGrants, workload.DenseDAG, workload.DeepChains} {
		t.Run(string(shape), func(t *testing.T) {
			w, err := workload.Open(t.TempDir(), workload.Spec{Shape: shape, Size: 5000, Seed: 1})
			if err != nil {
				t.Fatal(err)
			}
			checks, err := w.Checks()
			if err != nil {
				t.Fatal(err)
			}
			graph, err := Load(w.FactsFile())
			if err != nil {
				t.Fatal(err)
			}
			allocations := testing.AllocsPerRun(3, func() {
				for _, c := range checks {
					if err := c.Verify(graph.Check(c.Subject, c.Action, c.Resource)); err != nil {
						t.Fatal(err)
					}
				}
			})
			if allocations != 0 {
				t.Errorf("a pass made %g allocations", allocations)
			}
		})
	}
}

func TestNamesKeepTheirIDsWhenTheTableGrows(t *testing.T) {
	n := newNames(2)
	for range 2 {
		for i, letter := range "abcdefghijklmnopqrstuvwxyz" {
			if id := n.intern(string(letter)); id != uint32(i+1) {
				t.Fatalf("%c has id %d, want %d", letter, id, i+1)
			}
		}
	}
}
