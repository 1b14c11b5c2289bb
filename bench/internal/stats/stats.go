// Package stats summarises measurements. What was never measured is NaN, and so is any ratio of it.
package stats

import (
	"math"
	"slices"
)

// Sample is repeated measurements of one thing.
type Sample []float64

// Quantile is the least value that at least the fraction q of the sample does not exceed.
func (s Sample) Quantile(q float64) float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(s))
	return sorted[max(0, int(math.Ceil(q*float64(len(s))))-1)]
}

// Median is the middle value, or the mean of the two in the middle.
func (s Sample) Median() float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}
