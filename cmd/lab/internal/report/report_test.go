package report

import (
	"encoding/xml"
	"math"
	"slices"
	"testing"
)

func TestFiguresAsText(t *testing.T) {
	hundred := make(Series, 100)
	for i := range hundred {
		hundred[i] = float64(100 - i)
	}
	for _, c := range []struct{ got, want string }{
		{Number(0), "0"},
		{Number(0.012345), "0.0123"},
		{Number(-1.696), "-1.7"},
		{Number(999.6), "1,000"},
		{Number(1_004_999), "1,000,000"},
		{Number(math.Inf(1)), Absent},
		{Number(hundred.Quantile(0.99)), "99"},
		{Number(hundred.Mean()), "50.5"},
		{Series{}.String(), Absent},
		{Series{7}.String(), "7"},
		{Series{30, 1, 2}.String(), "2 (1 to 30)"},
		{Series{4, 30, 1, 2}.String(), "3 (1 to 30)"},
		{Table{{"a", "b"}, {"1", "2"}}.String(), "| a | b |\n|---|---|\n| 1 | 2 |\n"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}

func TestAxisHoldsItsHighestValue(t *testing.T) {
	for highest := 0.003; highest < 1e7; highest *= 1.07 {
		a := newAxis(highest, 0, 100)
		if at := a.pixel(highest); at <= 50 || at > 100 || a.ticks > 6 {
			t.Fatalf("%v lies at %v%% of an axis with %d ticks", highest, at, a.ticks)
		}
	}
}

func TestPlotSpansItsFrameAndKeepsTextAsText(t *testing.T) {
	const label = "a <b> & c"
	plot := Plot{Title: label, Lines: []Line{{Label: label, X: Series{0, 10}, Y: Series{0, 500}}}}
	var picture struct {
		Texts []string `xml:"text"`
		Line  struct {
			Points string `xml:"points,attr"`
		} `xml:"polyline"`
	}
	if err := xml.Unmarshal([]byte(plot.SVG()), &picture); err != nil {
		t.Fatal(err)
	}
	if picture.Line.Points != "76.0,308.0 730.0,68.0" || !slices.Contains(picture.Texts, label) || !slices.Contains(picture.Texts, "500") {
		t.Errorf("the picture has %+v", picture)
	}
}
