//go:build !race

package extauthz

import (
	"testing"

	"github.com/rose-ash/pdp/internal/decision"
)

// The race detector allocates, so this test runs without it.
func TestAllocationsOfACheck(t *testing.T) {
	service := newService(t, testFacts, testRoutes)
	for _, c := range []struct {
		what    string
		decider decision.Decider
		most    float64
	}{
		{"the message, the subject and the resource", instant{service}, 3},
		{"those, the decision's id and its proof line", service, 5},
	} {
		if got := testing.AllocsPerRun(200, browserCheck(t, c.decider)); got > c.most {
			t.Errorf("%v allocations, want %v: %s", got, c.most, c.what)
		}
	}
}
