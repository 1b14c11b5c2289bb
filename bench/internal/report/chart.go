package report

import (
	"fmt"
	"html"
	"math"
)

// Point is one row of a chart.
type Point struct {
	Label     string
	Value     float64 // above zero
	Highlight bool
}

// The chart's layout, in pixels.
const (
	chartWidth = 760
	plotLeft   = 270
	plotWidth  = 420
	plotTop    = 48
	rowHeight  = 28
)

// Chart draws the values as dots on a logarithmic scale, where a bar's length would mean nothing.
func Chart(title string, points []Point) []byte {
	low, high := math.Inf(1), math.Inf(-1)
	for _, point := range points {
		decade := math.Floor(math.Log10(point.Value))
		low, high = min(low, decade), max(high, decade+1)
	}
	x := func(exponent float64) float64 { return plotLeft + plotWidth*(exponent-low)/(high-low) }
	bottom := plotTop + rowHeight*len(points)

	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>%s</title>
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="16" y="26" font-size="15" font-weight="bold">%[3]s</text>
`, chartWidth, bottom+36, html.EscapeString(title))
	for exponent := low; exponent <= high; exponent++ {
		svg = fmt.Appendf(svg, `<path d="M%.1f %dV%d" stroke="#d1d9e0"/><text x="%.1[1]f" y="%[4]d" text-anchor="middle" fill="#59636e">%g</text>`+"\n",
			x(exponent), plotTop, bottom, bottom+18, math.Pow(10, exponent))
	}
	for i, point := range points {
		y, at, colour := plotTop+rowHeight*i+rowHeight/2, x(math.Log10(point.Value)), "#818b98"
		if point.Highlight {
			colour = "#0969da"
		}
		svg = fmt.Appendf(svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`, plotLeft-12, y+4, html.EscapeString(point.Label))
		svg = fmt.Appendf(svg, `<path d="M%d %dH%.1f" stroke="#d1d9e0" stroke-dasharray="2 3"/>`, plotLeft, y, at)
		svg = fmt.Appendf(svg, `<circle cx="%.1f" cy="%d" r="6" fill="%s"/>`, at, y, colour)
		svg = fmt.Appendf(svg, `<text x="%.1f" y="%d">%s</text>`+"\n", at+11, y+4, Number(point.Value))
	}
	return append(svg, "</svg>\n"...)
}
