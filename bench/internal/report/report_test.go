package report

import (
	"encoding/xml"
	"math"
	"slices"
	"strings"
	"testing"
)

func TestATargetIsMetMissedOrNotRun(t *testing.T) {
	var out strings.Builder
	r := Report{Out: &out}
	r.AtMost("on the limit", 1.5, 1.5, "×")
	r.AtMost("over", 1234.4, 150, " MB")
	r.AtLeast("under", 29.9, 30, "×")
	r.AtLeast("unmeasured", math.NaN(), 30, "×")
	r.Targets()
	want := `| on the limit | ≤ 1.5× | 1.50× | met |
| over | ≤ 150 MB | 1,234 MB | **MISSED** |
| under | ≥ 30× | 29.9× | **MISSED** |
| unmeasured | ≥ 30× | – | not run |
`
	if !strings.Contains(out.String(), want) {
		t.Errorf("got\n%s\nwant\n%s", &out, want)
	}
}

func TestTheChartPlacesPointsByTheirLogarithm(t *testing.T) {
	var chart struct {
		Texts []string `xml:"text"`
		Dots  []struct {
			X float64 `xml:"cx,attr"`
		} `xml:"circle"`
	}
	if err := xml.Unmarshal(Chart("title", []Point{{Label: "a < b", Value: 1}, {Label: "c", Value: 10}}), &chart); err != nil {
		t.Fatal(err)
	}
	if len(chart.Dots) != 2 || chart.Dots[0].X != plotLeft || chart.Dots[1].X != plotLeft+plotWidth/2 || !slices.Contains(chart.Texts, "a < b") {
		t.Errorf("got %+v", chart)
	}
}
