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
