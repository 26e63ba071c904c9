package synql_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// layers lists the parts from the top down. A folder belongs to the longest entry that it starts with.
var layers = [][]string{
	{"examples"}, {"cli", "internal/ui"}, {"."}, {"antidote"}, {"p2p"}, {"internal/store"}, {"internal/plan"}, {"internal/history"},
	{"compensation"}, {"compute"}, {"triggers"}, {"replicated"}, {"internal"},
}

// forbidden lists what a part may not import, although that lies below it.
var forbidden = map[string][]string{
	"p2p":        {"internal/store", "internal/plan", "internal/history", "compensation", "compute", "triggers", "internal/schema", "internal/sqlite"},
	"replicated": {"internal/schema"},
}

func within(folder, part string) bool { return folder == part || strings.HasPrefix(folder, part+"/") }

func partOf(folder string) (part string, depth int) {
	for i, layer := range layers {
		for _, name := range layer {
			if within(folder, name) && len(name) > len(part) {
				part, depth = name, i
			}
		}
	}
	return part, depth
}

func mayImport(folder, target string) bool {
	from, fromDepth := partOf(folder)
	to, toDepth := partOf(target)
	_, api := partOf(".")
	switch {
	case from == "" || to == "" || slices.ContainsFunc(forbidden[from], func(part string) bool { return within(target, part) }):
		return false
	case from == to:
		return true
	case fromDepth < api:
		return toDepth >= fromDepth && toDepth <= api
	default:
		return toDepth > fromDepth
	}
}

// TestImportsPointDown holds the order of the layers, and that only the root package is offered.
func TestImportsPointDown(t *testing.T) {
	const module = "github.com/synql-go/synql"
	unoffered := map[string]bool{}
	err := filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		folder := filepath.ToSlash(filepath.Dir(path))
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") || strings.HasSuffix(folder, "test") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly|parser.ParseComments)
		if err != nil {
			return err
		}
		unoffered[folder] = unoffered[folder] || folder == "." || file.Name.Name == "main" ||
			strings.Contains(strings.Join(strings.Fields(file.Doc.Text()), " "), "not offered for import")
		for _, spec := range file.Imports {
			target, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module)
			if ours && !mayImport(folder, filepath.ToSlash(filepath.Clean("./"+target))) {
				t.Errorf("%s imports %s", path, spec.Path.Value)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	for folder, says := range unoffered {
		if !says {
			t.Errorf("the doc of %s does not say that it is not offered for import", folder)
		}
	}
}
