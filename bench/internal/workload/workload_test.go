package workload

import (
	"os"
	"testing"
)

func TestEveryShapeIsSeededAndHasBothAnswers(t *testing.T) {
	for shape := range shapes {
		t.Run(string(shape), func(t *testing.T) {
			generate := func(seed uint64) (Workload, string) {
				w, err := Open(t.TempDir(), Spec{shape, 2000, seed})
				if err != nil {
					t.Fatal(err)
				}
				facts, _ := os.ReadFile(w.FactsFile())
				checks, _ := os.ReadFile(w.checksFile())
				return w, string(facts) + string(checks)
			}
			w, first := generate(1)
			if _, again := generate(1); again != first {
				t.Error("one seed gave two workloads")
			}
			if _, other := generate(2); other == first {
				t.Error("two seeds gave one workload")
			}
			checks, err := w.Checks()
			answers := map[bool]int{}
			for _, c := range checks {
				answers[c.Allowed]++
			}
			if err != nil || min(answers[true], answers[false]) <= len(checks)/10 {
				t.Errorf("answers are lopsided: %v, %v", answers, err)
			}
		})
	}
}
