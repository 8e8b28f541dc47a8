package report

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// The picture, and the frame of the lines within it, in pixels.
const (
	width, height            = 760, 360
	left, right, top, bottom = 76, 730, 68, 308
)

// colours can be told apart with any common kind of colour blindness.
var colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"}

// Plot is a line chart whose axes start at zero.
type Plot struct {
	// Name is that of the file, without its ending.
	Name                  string
	Title, XLabel, YLabel string
	Lines                 []Line
	Marks                 []Mark
}

// Line is a series of points, in order of X.
type Line struct {
	Label string
	X, Y  Series
}

// Add appends a point.
func (l *Line) Add(x, y float64) { l.X, l.Y = append(l.X, x), append(l.Y, y) }

// Mark names a place on the X axis.
type Mark struct {
	X     float64
	Label string
}

// axis maps the values from 0 to ticks*step onto the pixels between from and to.
type axis struct {
	step     float64
	ticks    int
	from, to float64
}

// newAxis picks the smallest round step that reaches highest in six ticks or fewer.
func newAxis(highest, from, to float64) axis {
	const maxTicks = 6
	if highest <= 0 {
		highest = 1
	}
	power := math.Pow(10, math.Floor(math.Log10(highest/maxTicks)))
	step := power
	for _, factor := range []float64{2, 5, 10} {
		if step*maxTicks < highest {
			step = power * factor
		}
	}
	return axis{step, int(math.Ceil(highest / step)), from, to}
}

func (a axis) pixel(value float64) float64 {
	return a.from + (a.to-a.from)*value/(a.step*float64(a.ticks))
}

type canvas struct{ strings.Builder }

func (c *canvas) text(x, y float64, attributes, text string) {
	fmt.Fprintf(c, "<text x=\"%.1f\" y=\"%.1f\" %s>%s</text>\n", x, y, attributes, html.EscapeString(text))
}

func (c *canvas) line(x1, y1, x2, y2 float64, attributes string) {
	fmt.Fprintf(c, "<path d=\"M%.1f %.1fL%.1f %.1f\" %s/>\n", x1, y1, x2, y2, attributes)
}

// SVG draws the plot on white, so that it can be read on a dark page too.
func (p Plot) SVG() string {
	xs, ys := Series{0}, Series{0}
	for _, line := range p.Lines {
		xs, ys = append(xs, line.X...), append(ys, line.Y...)
	}
	x, y := newAxis(xs.Max(), left, right), newAxis(ys.Max(), bottom, top)
	var c canvas
	fmt.Fprintf(&c, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img" `+
		`font-family="sans-serif" font-size="13" fill="#222">`+"\n", width, height)
	fmt.Fprintf(&c, "<title>%s</title>\n<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n", html.EscapeString(p.Title))
	c.text(left, 24, `font-size="16" font-weight="bold"`, p.Title)
	p.drawAxes(&c, x, y)
	p.drawLines(&c, x, y)
	for _, mark := range p.Marks {
		c.line(x.pixel(mark.X), top-8, x.pixel(mark.X), bottom, `stroke="#666" stroke-dasharray="4 4"`)
		c.text(x.pixel(mark.X)-5, top-3, `text-anchor="end" fill="#666"`, mark.Label)
	}
	c.WriteString("</svg>\n")
	return c.String()
}

func (p Plot) drawAxes(c *canvas, x, y axis) {
	const centred = `text-anchor="middle"`
	for tick := range y.ticks + 1 {
		value := float64(tick) * y.step
		c.line(left, y.pixel(value), right, y.pixel(value), `stroke="#ddd"`)
		c.text(left-8, y.pixel(value)+4, `text-anchor="end"`, Number(value))
	}
	for tick := range x.ticks + 1 {
		value := float64(tick) * x.step
		c.line(x.pixel(value), bottom, x.pixel(value), bottom+5, `stroke="#666"`)
		c.text(x.pixel(value), bottom+20, centred, Number(value))
	}
	c.text((left+right)/2, height-10, centred, p.XLabel)
	c.text(-(top+bottom)/2, 16, centred+` transform="rotate(-90)"`, p.YLabel)
}

func (p Plot) drawLines(c *canvas, x, y axis) {
	const swatch, letter, gap = 24, 8, 20
	legend := float64(left)
	for i, line := range p.Lines {
		stroke := fmt.Sprintf(`stroke="%s" stroke-width="2"`, colours[i%len(colours)])
		c.line(legend, 42, legend+swatch-6, 42, stroke)
		c.text(legend+swatch, 46, `text-anchor="start"`, line.Label)
		legend += float64(swatch + letter*len(line.Label) + gap)
		var points []string
		for j := range line.X {
			points = append(points, fmt.Sprintf("%.1f,%.1f", x.pixel(line.X[j]), y.pixel(line.Y[j])))
		}
		fmt.Fprintf(c, "<polyline fill=\"none\" stroke-linejoin=\"round\" %s points=\"%s\"/>\n", stroke, strings.Join(points, " "))
	}
}
