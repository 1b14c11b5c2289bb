package stats

import (
	"math"
	"slices"
	"testing"
)

func TestSummaries(t *testing.T) {
	s := Sample{40, 10, 30, 20}
	got := []float64{s.Median(), s[:3].Median(), s.Quantile(0), s.Quantile(0.75), s.Quantile(0.99)}
	if want := []float64{25, 30, 10, 30, 40}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if !math.IsNaN(Sample{}.Median()) || !math.IsNaN(Sample{}.Quantile(1)) {
		t.Error("an empty sample must not look like a measurement")
	}
}
