package bench

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"rubicon/cmd/lab/internal/report"
)

// The lines between which a page has its figures.
const blockBegins, blockEnds = "<!-- figures: begin -->\n", "<!-- figures: end -->\n"

// output writes each workload's Markdown as soon as it has ended, so that a run that is cut short loses nothing.
type output struct {
	Config
	summary  report.Table
	sections string
}

func newOutput(config Config) (*output, error) {
	o := &output{Config: config, summary: sideBySide()}
	if o.Page == "" {
		return o, nil
	}
	_, _, err := o.readPage()
	return o, err
}

func (o *output) add(name string, found result, took time.Duration) error {
	text := fmt.Sprintf("### %s\n\n%s (`--only %s`, %s)\n\n%s\n", found.title, found.method, name, took.Round(time.Second), found.table)
	if found.more != nil {
		text += found.more.String() + "\n"
	}
	var plotErr error
	if o.PlotDir != "" {
		for _, plot := range found.plots {
			path := filepath.Join(o.PlotDir, plot.Name+".svg")
			plotErr = cmp.Or(plotErr, os.WriteFile(path, []byte(plot.SVG()), 0o644))
			text += fmt.Sprintf("![%s](%s)\n\n", plot.Title, o.link(path))
		}
	}
	o.summary = append(o.summary, found.summary...)
	return cmp.Or(o.write(text), plotErr)
}

func (o *output) addFailure(name string, cause error) {
	_ = o.write(fmt.Sprintf("### %s failed\n\n```\n%v\n```\n\n", name, cause)) // the run ends with an error as it is
}

// link is a path as the page must spell it.
func (o *output) link(path string) string {
	if relative, err := filepath.Rel(filepath.Dir(o.Page), path); err == nil {
		return filepath.ToSlash(relative)
	}
	return path
}

func (o *output) write(section string) error {
	o.sections += section
	if _, err := io.WriteString(o.Out, section); err != nil || o.Page == "" {
		return err
	}
	before, after, err := o.readPage()
	if err != nil {
		return err
	}
	block := fmt.Sprintf("\n## Summary\n\nMedians of %d rounds, on %d cores with %s.\n\n%s\n## Figures\n\n%s",
		o.Rounds, runtime.NumCPU(), runtime.Version(), o.summary, o.sections)
	return os.WriteFile(o.Page, []byte(before+blockBegins+block+blockEnds+after), 0o644)
}

// readPage returns the text around the block of figures.
func (o *output) readPage() (before, after string, err error) {
	page, err := os.ReadFile(o.Page)
	if err != nil {
		return "", "", err
	}
	before, rest, _ := strings.Cut(string(page), blockBegins)
	_, after, found := strings.Cut(rest, blockEnds)
	if !found {
		return "", "", fmt.Errorf("%s needs a line %q, and later one %q", o.Page, strings.TrimSpace(blockBegins), strings.TrimSpace(blockEnds))
	}
	return before, after, nil
}
