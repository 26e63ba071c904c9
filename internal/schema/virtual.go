package schema

import (
	"regexp"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
)

// VirtualTable is one, such as a search index, with what the schema says of where its content comes from.
type VirtualTable struct {
	Object
	Module string
	// Shadows are the ordinary tables that hold it, by their suffixes, such as "_data".
	Shadows map[string]string
	// Sources are the folded names of the tables that fill it, by its content option or by
	// triggers. If there is neither, they are those that its name is after.
	Sources []string
	// External is set if it reads its text from one of them.
	External bool
	// Feeds are the parts of insert triggers that write to it.
	Feeds []Feed
	// Written has the folded names of the columns that triggers write, and "*" if one writes them all.
	Written map[string]bool
}

// Feed is what a trigger does to a virtual table when a row is inserted into Table.
type Feed struct {
	Table string
	// Action is the end of a CREATE TRIGGER statement, from WHEN or BEGIN.
	Action string
}

var (
	modulePattern  = regexp.MustCompile(`(?is)\busing\s+["'\x60\[]?(\w+)`)
	contentPattern = regexp.MustCompile(`(?is)[(,]\s*content\s*=\s*('[^']+'|"[^"]+"|\x60[^\x60]+\x60|\[[^\]]+\]|[^\s,)'"]+)`)
)

// VirtualTables describes each.
func (objects Objects) VirtualTables() (tables []VirtualTable) {
	for _, o := range objects {
		if !o.Virtual {
			continue
		}
		v := VirtualTable{Object: o, Shadows: map[string]string{}, Written: map[string]bool{}}
		if found := modulePattern.FindStringSubmatch(o.SQL); found != nil {
			v.Module = Fold(found[1])
		}
		if found := contentPattern.FindStringSubmatch(o.SQL); found != nil {
			v.External, v.Sources = true, objects.tablesIn(found[1], map[string]bool{})
		}
		for _, other := range objects {
			if suffix, ok := strings.CutPrefix(Fold(other.Name), Fold(o.Name)); ok && other.Type == "table" && !other.Virtual && shadowSuffix.MatchString(suffix) {
				v.Shadows[suffix] = other.Name
			} else if other.Type == "trigger" && !other.Own() {
				v.follow(objects, other)
			}
		}
		if len(v.Sources) == 0 {
			v.Sources = objects.tablesIn(strings.ReplaceAll(o.Name, "_", " ")+" "+trimIndexWord(o.Name), map[string]bool{})
		}
		tables = append(tables, v)
	}
	return tables
}

var indexWord = regexp.MustCompile(`(?i)^(fts\d?|search|idx|index)_?|_?(fts\d?|search|idx|index|rtree|vec)$`)

func trimIndexWord(name string) string { return indexWord.ReplaceAllString(name, "") }

// follow notes what a trigger writes to the table.
func (v *VirtualTable) follow(objects Objects, trigger Object) {
	stmt, err := parse[*ast.CreateTriggerStmt](trigger)
	if err != nil {
		return
	}
	var body strings.Builder
	for _, step := range stmt.Body {
		if target, _ := written(step); Fold(target) == Fold(v.Name) {
			body.WriteString(strings.TrimSuffix(source(trigger.SQL, step), ";") + ";\n")
			v.noteWritten(step, source(trigger.SQL, step))
		}
	}
	if body.Len() == 0 {
		return
	}
	v.Sources = append(v.Sources, objects.tablesIn(trigger.Table+" "+body.String(), map[string]bool{})...)
	if stmt.Event == "INSERT" {
		action := "BEGIN " + body.String() + "END"
		if stmt.When != nil {
			action = "WHEN " + source(trigger.SQL, stmt.When) + " " + action
		}
		v.Feeds = append(v.Feeds, Feed{trigger.Table, action})
	}
}

func (v *VirtualTable) noteWritten(step ast.Stmt, text string) {
	switch s := step.(type) {
	case *ast.InsertStmt:
		v.Written["*"] = v.Written["*"] || s.Columns == nil
		for _, name := range namesOf(s.Columns) {
			v.Written[name] = true
		}
	case *ast.UpdateStmt:
		fts, _ := v.FTS()
		for _, name := range fts.Columns {
			v.Written[Fold(name)] = v.Written[Fold(name)] || hasWord(Fold(text), Fold(name))
		}
	}
}

// tablesIn returns the ordinary tables whose names are words of some SQL, or of the views that it names.
// It errs toward too many, as a column can have a table's name.
func (objects Objects) tablesIn(sql string, seen map[string]bool) (names []string) {
	sql = Fold(sql)
	for _, o := range objects {
		name := Fold(o.Name)
		if o.Type != "table" && o.Type != "view" || o.Virtual || seen[name] || !hasWord(sql, name) {
			continue
		}
		if seen[name] = true; o.Type == "view" {
			names = append(names, objects.tablesIn(o.SQL, seen)...)
		} else {
			names = append(names, name)
		}
	}
	return names
}

func hasWord(text, word string) bool {
	inWord := func(at int) bool {
		return at >= 0 && at < len(text) && (text[at] == '_' || text[at] >= 0x80 || 'a' <= text[at] && text[at] <= 'z' || '0' <= text[at] && text[at] <= '9')
	}
	for at := range len(text) {
		if strings.HasPrefix(text[at:], word) && !inWord(at-1) && !inWord(at+len(word)) {
			return true
		}
	}
	return false
}
