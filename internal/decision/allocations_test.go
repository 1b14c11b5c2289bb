//go:build !race

package decision

import "testing"

// The race detector makes pools drop what they are given, so this test runs without it.
func TestADecisionAllocatesOnlyItsIDAndLine(t *testing.T) {
	p, service, ctx := staffPolicy(t), measuredService(t), t.Context()
	var result Result
	for subject, want := range map[string]float64{"ann": 2, "bob": 2, "eve": 1} {
		request := reads(subject)
		if got := testing.AllocsPerRun(200, func() { service.Decide(ctx, p, request, &result) }); got > want {
			t.Errorf("%s (%s): %v allocations, want at most %v", subject, result.Reason, got, want)
		}
	}
}
