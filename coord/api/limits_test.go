package api_test

import (
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"rubicon/watch"
)

// timeUnits stands in for package time, whose source would take seconds to load.
type timeUnits struct{}

func (timeUnits) Import(path string) (*types.Package, error) {
	pkg := types.NewPackage(path, path)
	for name, unit := range map[string]time.Duration{"Millisecond": time.Millisecond, "Second": time.Second, "Minute": time.Minute, "Hour": time.Hour} {
		pkg.Scope().Insert(types.NewConst(token.NoPos, pkg, name, types.Typ[types.Int64], constant.MakeInt64(int64(unit))))
	}
	pkg.MarkComplete()
	return pkg, nil
}

func limitsInCode(t *testing.T) map[string]int64 {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "limits.go", nil, 0)
	if err != nil {
		t.Fatal(err)
	}
	pkg, err := (&types.Config{Importer: timeUnits{}}).Check("api", files, []*ast.File{file}, nil)
	if err != nil {
		t.Fatal(err)
	}
	limits := map[string]int64{"watch.DefaultHistory": watch.DefaultHistory, "watch.DefaultBacklog": watch.DefaultBacklog}
	for _, name := range pkg.Scope().Names() {
		if c, ok := pkg.Scope().Lookup(name).(*types.Const); ok && c.Exported() {
			limits[name], _ = constant.Int64Val(c.Val())
		}
	}
	return limits
}

func TestDocumentedLimitsAreThoseOfTheCode(t *testing.T) {
	page, err := os.ReadFile("../../docs/limits.md")
	if err != nil {
		t.Fatal(err)
	}
	units := map[string]int64{
		"": 1, "bytes": 1, "characters": 1, "KiB": 1 << 10, "MiB": 1 << 20,
		"ms": int64(time.Millisecond), "s": int64(time.Second), "min": int64(time.Minute), "days": int64(24 * time.Hour),
	}
	undocumented := limitsInCode(t)
	for line := range strings.Lines(string(page)) {
		cells := strings.Split(line, "|")
		if len(cells) != 6 || !strings.Contains(cells[4], "`") {
			continue
		}
		name := strings.Trim(cells[4], " `")
		digits, unit, _ := strings.Cut(strings.TrimSpace(cells[2]), " ")
		number, err := strconv.ParseInt(strings.ReplaceAll(digits, ",", ""), 10, 64)
		if want, known := undocumented[name]; err != nil || !known || number*units[unit] != want {
			t.Errorf("the table gives %s as%s, and the code as %d", name, cells[2], want)
		}
		delete(undocumented, name)
	}
	if len(undocumented) > 0 {
		t.Errorf("the table lacks %v", undocumented)
	}
}
