package display

import (
	"bufio"
	"io"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// widestColumn keeps one long cell from pushing every other row off the screen. Such a cell is still shown whole.
const widestColumn = 48

// Table aligns columns by their width on a terminal, which text/tabwriter gets wrong for East Asian text.
type Table struct {
	rows   [][]string
	widths []int
}

// NewTable starts a table with its headings.
func NewTable(headings ...string) *Table {
	t := &Table{widths: make([]int, len(headings))}
	t.Add(headings...)
	return t
}

// Add adds a row, with a cell for each heading. Cells pass through Text, and an empty one shows as a dash.
func (t *Table) Add(cells ...string) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		if row[i] = Text(cell); cell == "" {
			row[i] = "-"
		}
		t.widths[i] = max(t.widths[i], min(columns(row[i]), widestColumn))
	}
	t.rows = append(t.rows, row)
}

// Print writes the table.
func (t *Table) Print(w io.Writer) error {
	out := bufio.NewWriter(w)
	for _, row := range t.rows {
		var line strings.Builder
		last := len(row) - 1
		for i, cell := range row[:last] {
			line.WriteString(cell + strings.Repeat(" ", max(t.widths[i]-columns(cell), 0)+2))
		}
		if _, err := out.WriteString(line.String() + row[last] + "\n"); err != nil {
			return err
		}
	}
	return out.Flush()
}

func columns(text string) int {
	total := 0
	for _, r := range text {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			total += 2
		default:
			total++
		}
	}
	return total
}
