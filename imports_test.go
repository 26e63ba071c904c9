package synql_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

// TestImportsPointDown holds the order of the layers, and that only the root package is offered.
func TestImportsPointDown(t *testing.T) {
	const module = "github.com/synql-go/synql"
	layers := map[string]int{"examples": 8, "cli": 7, ".": 6, "antidote": 5, "p2p": 4, "compensation": 3, "compute": 2, "replicated": 1, "triggers": 1, "internal": 0}
	top := func(folder string) string { return strings.Split(folder, "/")[0] }
	unoffered := map[string]bool{}
	err := filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		folder := filepath.ToSlash(filepath.Dir(path))
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") || folder == "internal/replicatest" {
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
			from, to := top(folder), top(filepath.ToSlash(filepath.Clean("./"+target)))
			if ours && from != to && (layers[to] > layers[from] || layers[from] > layers["."] && to != ".") {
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
