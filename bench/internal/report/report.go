// Package report writes the benchmark's results as Markdown, with a chart.
package report

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/rose-ash/pdp/bench/internal/stats"
)

// Report prints each section as it comes, and keeps the targets for one table at the end.
type Report struct {
	Out     io.Writer
	targets [][]string
}

// Section starts a section with a paragraph that says what was measured.
func (r *Report) Section(title, format string, args ...any) {
	fmt.Fprintf(r.Out, "## %s\n\n", title)
	r.Paragraph(format, args...)
}

// Paragraph prints a paragraph.
func (r *Report) Paragraph(format string, args ...any) { fmt.Fprintf(r.Out, format+"\n\n", args...) }

// Table prints a table whose first column names the row and whose others are aligned as numbers.
func (r *Report) Table(header []string, rows [][]string) {
	fmt.Fprintf(r.Out, "| %s |\n|---|%s\n", strings.Join(header, " | "), strings.Repeat("--:|", len(header)-1))
	for _, row := range rows {
		fmt.Fprintf(r.Out, "| %s |\n", strings.Join(row, " | "))
	}
	fmt.Fprintln(r.Out)
}

// AtMost records a target with an upper limit. unit follows the numbers, as "×" or " MB" do.
func (r *Report) AtMost(what string, measured, limit float64, unit string) {
	r.target(what, "≤", measured, limit, unit, measured <= limit)
}

// AtLeast records a target with a lower limit.
func (r *Report) AtLeast(what string, measured, limit float64, unit string) {
	r.target(what, "≥", measured, limit, unit, measured >= limit)
}

func (r *Report) target(what, relation string, measured, limit float64, unit string, met bool) {
	shown, verdict := Number(measured)+unit, "**MISSED**"
	switch {
	case math.IsNaN(measured):
		shown, verdict = Number(measured), "not run"
	case met:
		verdict = "met"
	}
	r.targets = append(r.targets, []string{what, fmt.Sprintf("%s %g%s", relation, limit, unit), shown, verdict})
}

// Targets prints every target that was recorded.
func (r *Report) Targets() {
	r.Section("Targets", "Each ratio is of two medians from this run.")
	r.Table([]string{"Target", "Limit", "Measured", "Result"}, r.targets)
}

// Number gives about three significant digits, and a dash for what was not measured.
func Number(x float64) string {
	switch size := math.Abs(x); {
	case math.IsNaN(x):
		return "–"
	case size < 0.005:
		return "0"
	case size < 10:
		return fmt.Sprintf("%.2f", x)
	case size < 100:
		return fmt.Sprintf("%.1f", x)
	}
	return Count(int(math.Round(x)))
}

// Count groups digits in threes.
func Count(n int) string {
	if n > -1000 && n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", Count(n/1000), max(n, -n)%1000)
}

// Megabytes gives bytes in units of 10⁶.
func Megabytes(bytes float64) string { return Number(bytes / 1e6) }

// Range gives a sample's least and greatest value.
func Range(s stats.Sample) string { return Number(s.Quantile(0)) + " to " + Number(s.Quantile(1)) }
