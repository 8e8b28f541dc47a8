// Package report turns measurements into Markdown tables and SVG plots.
package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Absent stands in a table for what was not measured.
const Absent = "–"

// Series is repeated measurements of one quantity. The statistics of an empty one are NaN.
type Series []float64

// Quantile returns the smallest value that the share q of the values do not exceed.
func (s Series) Quantile(q float64) float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	rank := int(math.Ceil(q * float64(len(s))))
	return slices.Sorted(slices.Values(s))[max(rank, 1)-1]
}

// Median returns the middle value, or the mean of the middle two.
func (s Series) Median() float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// Mean returns the arithmetic mean.
func (s Series) Mean() float64 {
	sum := 0.0
	for _, value := range s {
		sum += value
	}
	return sum / float64(len(s))
}

// Min returns the smallest value.
func (s Series) Min() float64 { return s.Quantile(0) }

// Max returns the largest value.
func (s Series) Max() float64 { return s.Quantile(1) }

// String gives the median and, if the values differ, their range.
func (s Series) String() string {
	low, high := Number(s.Min()), Number(s.Max())
	if low == high {
		return low
	}
	return fmt.Sprintf("%s (%s to %s)", Number(s.Median()), low, high)
}

// Number rounds to three significant digits, and groups thousands.
func Number(value float64) string {
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return Absent
	}
	if value < 0 {
		return "-" + Number(-value)
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'e', 2, 64), 64)
	if rounded >= 1000 {
		return Count(int(rounded))
	}
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// Count writes a number that is not negative in full, with its thousands grouped.
func Count(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", Count(n/1000), n%1000)
}

// Target is a bound on a figure.
type Target struct {
	text  string
	holds func(figure float64) bool
	unit  string
}

// AtLeast is met by the bound and anything above. The unit follows each number directly.
func AtLeast(bound float64, unit string) Target {
	return Target{"at least " + Number(bound) + unit, func(figure float64) bool { return figure >= bound }, unit}
}

// AtMost is met by the bound and anything below.
func AtMost(bound float64, unit string) Target {
	return Target{"at most " + Number(bound) + unit, func(figure float64) bool { return figure <= bound }, unit}
}

// Under is met by anything below the bound.
func Under(bound float64, unit string) Target {
	return Target{"under " + Number(bound) + unit, func(figure float64) bool { return figure < bound }, unit}
}

// Judge says what the target is, and whether the figure meets it. The zero Target judges nothing.
func (t Target) Judge(figure float64) string {
	switch {
	case t.holds == nil:
		return Absent
	case math.IsNaN(figure):
		return t.text + ": not measured"
	case t.holds(figure):
		return fmt.Sprintf("%s: met, %s%s", t.text, Number(figure), t.unit)
	default:
		return fmt.Sprintf("%s: **missed**, %s%s", t.text, Number(figure), t.unit)
	}
}

// Table is a Markdown table. Its first row is the header.
type Table [][]string

// Add appends a row.
func (t *Table) Add(cells ...string) { *t = append(*t, cells) }

func (t Table) String() string {
	var text strings.Builder
	for i, row := range t {
		text.WriteString("| " + strings.Join(row, " | ") + " |\n")
		if i == 0 {
			text.WriteString(strings.Repeat("|---", len(row)) + "|\n")
		}
	}
	return text.String()
}
