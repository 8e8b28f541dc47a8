package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// switchVariable names the fault that is on, in the environment of a test.
const switchVariable = "RUBICON_PLANTED_FAULT"

// patch is code to insert into a file.
type patch struct {
	path, pkg string
	offset    int
	code      string
}

// patch finds the function that holds the sound fragment, and makes it begin with a switch to a broken copy of itself.
func (f fault) patch(root string) (patch, error) {
	path, text, err := f.locate(root)
	if err != nil {
		return patch{}, err
	}
	file, err := parser.ParseFile(token.NewFileSet(), path, text, parser.SkipObjectResolution)
	if err != nil {
		return patch{}, err
	}
	offset := func(p token.Pos) int { return int(p - file.FileStart) }
	for _, declaration := range file.Decls {
		function, isFunction := declaration.(*ast.FuncDecl)
		if !isFunction || function.Body == nil {
			continue
		}
		start := offset(function.Body.Lbrace)
		before, after, found := strings.Cut(text[start:offset(function.End())], f.sound)
		if !found {
			continue
		}
		call := "func() " + text[offset(function.Type.Params.End()):start] + before + f.unsound + after + "()"
		if function.Type.Results == nil {
			call += "; return"
		} else {
			call = "return " + call
		}
		return patch{path, file.Name.Name, start + 1, fmt.Sprintf("if plantedFault == %q { %s };", f.name, call)}, nil
	}
	return patch{}, fmt.Errorf("%s: %q is not within a function of %s", f.name, f.sound, path)
}

// locate returns the one file of the fault's package that holds the sound fragment.
func (f fault) locate(root string) (path, text string, err error) {
	entries, err := os.ReadDir(filepath.Join(root, f.pkg))
	if err != nil {
		return "", "", fmt.Errorf("%s: %w", f.name, err)
	}
	count := 0
	for _, entry := range entries {
		candidate := filepath.Join(root, f.pkg, entry.Name())
		if !strings.HasSuffix(candidate, ".go") || strings.HasSuffix(candidate, "_test.go") {
			continue
		}
		content, err := os.ReadFile(candidate)
		if err != nil {
			return "", "", err
		}
		if found := strings.Count(string(content), f.sound); found > 0 {
			path, text, count = candidate, string(content), count+found
		}
	}
	if count != 1 {
		return "", "", fmt.Errorf("%s: %s holds %q %d times, not once", f.name, f.pkg, f.sound, count)
	}
	return path, text, nil
}

// plant returns, by path, the files that differ once the faults are in them.
func plant(root string, planted []fault) (files map[string]string, err error) {
	var patches []patch
	for _, f := range planted {
		p, failure := f.patch(root)
		patches, err = append(patches, p), errors.Join(err, failure)
	}
	if err != nil {
		return nil, err
	}
	// From the end of each file, so that no patch moves the place of the next.
	slices.SortStableFunc(patches, func(a, b patch) int { return cmp.Compare(b.offset, a.offset) })
	files = map[string]string{}
	for _, p := range patches {
		if files[p.path] == "" {
			content, err := os.ReadFile(p.path)
			if err != nil {
				return nil, err
			}
			files[p.path] = string(content)
		}
		files[p.path] = files[p.path][:p.offset] + p.code + files[p.path][p.offset:]
		files[filepath.Join(filepath.Dir(p.path), "planted_switch.go")] = fmt.Sprintf(
			"package %s\nimport \"os\"\nvar plantedFault = os.Getenv(%q)\n", p.pkg, switchVariable)
	}
	return files, nil
}

// writeOverlay returns the path of a file for the go command's -overlay flag.
func writeOverlay(root, scratch string, planted []fault) (string, error) {
	files, err := plant(root, planted)
	if err != nil {
		return "", err
	}
	replace := map[string]string{}
	for path, text := range files {
		replace[path] = filepath.Join(scratch, fmt.Sprint(len(replace), "-", filepath.Base(path)))
		if err := os.WriteFile(replace[path], []byte(text), 0o600); err != nil {
			return "", err
		}
	}
	overlay := filepath.Join(scratch, "overlay.json")
	mapping, err := json.Marshal(struct{ Replace map[string]string }{replace})
	return overlay, errors.Join(err, os.WriteFile(overlay, mapping, 0o600))
}
