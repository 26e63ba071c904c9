package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
)

// virtualTables names each virtual table that merges would leave stale, and the text that no other replica gets.
func virtualTables(s survey) (advice []Advice) {
	mirrors := s.Model.Mirrors(s.objects)
	for _, v := range s.objects.VirtualTables() {
		index := s.Model.Layout.Table(v.Name)
		fts, isFTS := v.FTS()
		replicated := func(name string) bool { return s.Model.Table(name) != nil }
		if index == nil || index.Local == schema.ByChoice || len(v.Shadows) == 0 ||
			(v.External || len(v.Feeds) > 0) && !slices.ContainsFunc(v.Sources, replicated) {
			continue
		}
		var m *schema.Mirror
		if at := slices.IndexFunc(mirrors, func(m *schema.Mirror) bool { return m.Name == v.Name }); at >= 0 {
			m = mirrors[at]
		} else if len(v.Feeds) > 0 {
			advice = append(advice, onlyThere(v.Name, unfed(v, fts))...)
			continue
		} else if isFTS {
			var proposal Advice
			if m, proposal = proposeMirror(s, v, fts); m != nil {
				proposal.Table = &schema.Table{Binding: index}
				advice = append(advice, proposal)
			}
		}
		if m != nil {
			advice = append(advice, onlyThere(v.Name, m.Own())...)
			continue
		}
		text := fmt.Sprintf("The program fills the virtual table %q itself, and merges cannot. It will lack merged rows, and may name the wrong ones, "+
			"until the program rebuilds it. What is only there stays at home.", v.Name)
		advice = append(advice, Advice{Text: text})
	}
	return advice
}

func onlyThere(index string, columns []string) []Advice {
	if len(columns) == 0 {
		return nil
	}
	return []Advice{{Text: fmt.Sprintf("The text of %q is only in the search index %q. It stays at home: other replicas get the row without it.",
		strings.Join(columns, ", "), index)}}
}

// unfed returns the columns of an index that its triggers leave to the program.
func unfed(v schema.VirtualTable, fts schema.FTS) []string {
	if v.Module != "fts5" || fts.Storage != schema.Stored {
		return nil
	}
	return slices.DeleteFunc(fts.Columns, func(name string) bool { return v.Written["*"] || v.Written[schema.Fold(name)] })
}

// proposeMirror finds the table of which an index has the most columns.
func proposeMirror(s survey, v schema.VirtualTable, fts schema.FTS) (best *schema.Mirror, _ Advice) {
	x, most, rivals := newMatcher(s.conn, fts), 0, 0
	for _, t := range s.Model.Tables {
		m := x.match(s.Model.Layout.ByNum(t.Num))
		if m == nil {
			continue
		}
		score := 4 * len(m.Pairs)
		if slices.Contains(v.Sources, schema.Fold(t.Name)) {
			score += 2
		}
		if !m.ByRowid() && score > 0 {
			score++
		}
		if score > most {
			best, most, rivals = m, score, 0
		} else if score == most {
			rivals++
		}
	}
	if best == nil {
		return nil, Advice{}
	}
	inStep, rows := x.inStep(best)
	named := slices.Contains(v.Sources, schema.Fold(best.Table.Name))
	sure := inStep && rivals == 0 && len(best.Pairs) > 0
	switch fts.Storage {
	case schema.Stored:
		sure = sure && (rows > 0 || named && len(best.Own()) == 0)
	case schema.Deletable:
		sure = sure && named
	case schema.Contentless: // if the program indexes other text than the table's, removing an entry would corrupt the index
		sure = false
	case schema.External:
	}
	text := fmt.Sprintf("The search index %q seems to copy %q, and the program fills it itself. Unless merges do so too, it will lack merged rows, "+
		"name the wrong ones, and can fail the program's next insert.", v.Name, best.Table.Name)
	return best, Advice{Text: text, Choice: Choice{"search-index", v.Name + "=" + best.Table.Name}, Sure: sure}
}
