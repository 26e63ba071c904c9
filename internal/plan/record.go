package plan

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Record is what a file says of which migrations it has had.
type Record struct {
	// Parts has the text of each source, by its name.
	Parts map[string]string
	// Past has the ids of the records that the file had before, the latest last.
	Past []string `json:",omitempty"`
}

// Source is a table, or a row of a table of settings, in which a program notes its version.
type Source struct {
	Num         int64
	Name, Table string
	// Columns hold versions. A table with none only counts its rows.
	Columns []string `json:",omitempty"`
	// Where picks the row, if the table is replicated.
	Where string `json:",omitempty"`
}

const (
	// maxPast bounds Past, and maxListed the rows of a table whose versions are listed and not only counted.
	maxPast, maxListed = 100, 16
	// maxSettings is the most rows that a table of settings is taken to have.
	maxSettings = 1000
)

var (
	// noRecord matches the tables that frameworks keep beside their records.
	noRecord       = regexp.MustCompile(`lock$|^ar_internal|^android_|^_litestream|^_yoyo_(log|version)$|^z_`)
	versionColumns = vocabularyOf("version revision major minor")
	settingsKey    = vocabularyOf("key name variable setting property param option field")
	settingsTable  = vocabularyOf("setting config meta info variable option propert pref system global param state")
	versionKey     = regexp.MustCompile(`^(db|database|schema|dbschema|databaseschema)?(version|ver|revision)$`)
	numbers        = regexp.MustCompile(`\d+`)
)

// Sources finds those of a file. Its user_version is always one more.
func Sources(conn *sqlite.Conn, m *schema.Model) (sources []Source) {
	for _, b := range m.Layout.Tables {
		switch {
		case b.Dropped, noRecord.MatchString(schema.Fold(b.Name)):
		case b.Local == schema.MigrationRecords, b.Local == schema.ByChoice && IsVersionRecord(conn, b.Name):
			source := Source{Num: b.Num, Name: b.Wire, Table: b.Name}
			for row := range conn.Rows("SELECT name FROM pragma_table_info(?, 'main')", value.OfText(b.Name)) {
				if versionColumns.within(row.Text(0)) && !strings.Contains(schema.Fold(row.Text(0)), "product") {
					source.Columns = append(source.Columns, row.Text(0))
				}
			}
			sources = append(sources, source)
		case b.Local == "" && !b.WithoutRowid:
			sources = append(sources, versionRows(conn, b)...)
		}
	}
	return sources
}

// versionRows finds versions among a table's settings: in a column of its one row, or in a row of keys and values.
func versionRows(conn *sqlite.Conn, b *schema.Binding) (sources []Source) {
	table := "main." + sqlite.Quote(b.Name)
	rows := func() int64 {
		return conn.Int(fmt.Sprintf("SELECT count(*) FROM (SELECT 1 FROM %s LIMIT %d)", table, maxSettings+1))
	}
	key, held := -1, -1
	for i, c := range b.Columns {
		switch {
		case schemaVersion.MatchString(runTogether(c.Name)) && c.Generated == "" && rows() == 1:
			sources = append(sources, Source{b.Num, schema.Join(b.Wire, b.ColumnWires[i]), b.Name, []string{c.Name}, "1"})
		case key < 0 && i != b.Alias && settingsKey.ends(c.Name):
			key = i
		case held < 0 && slices.Contains([]string{"value", "val"}, last(words(c.Name))):
			held = i
		}
	}
	if key < 0 || held < 0 || !settingsTable.within(b.Name) || len(b.Columns) > 4 || len(b.References) > 0 || rows() > maxSettings {
		return sources
	}
	name := sqlite.Quote(b.Columns[key].Name)
	for row := range conn.Rows(fmt.Sprintf("SELECT %[1]s FROM %[2]s WHERE typeof(%[1]s) = 'text' GROUP BY %[1]s COLLATE BINARY HAVING count(*) = 1", name, table)) {
		if text := row.Text(0); versionKey.MatchString(runTogether(text)) && !strings.ContainsRune(text, 0) {
			sources = append(sources, Source{b.Num, schema.Join(b.Wire, text), b.Name, []string{b.Columns[held].Name}, name + " COLLATE BINARY = " + sqlite.Literal(text)})
		}
	}
	return sources
}

func last(parts []string) string {
	if len(parts) == 0 {
		return ""
	}
	return parts[len(parts)-1]
}

// ReadRecord reads the sources as they are now. One that is gone is left out.
func ReadRecord(conn *sqlite.Conn, sources []Source) Record {
	r := Record{Parts: map[string]string{"": fmt.Sprint(conn.Int("PRAGMA main.user_version"))}}
	for _, s := range sources {
		selected := "''"
		for _, column := range s.Columns {
			selected += " || ' ' || coalesce(" + sqlite.Quote(s.Table) + "." + sqlite.Quote(column) + ", '')"
		}
		var versions []string
		err := conn.TryRows(fmt.Sprintf("SELECT substr(%s, 1, 100) FROM main.%s WHERE %s", selected, sqlite.Quote(s.Table), cmp.Or(s.Where, "1")), nil,
			func(row sqlite.Row) bool {
				versions = append(versions, strings.ToValidUTF8(row.Text(0), "?"))
				return true
			})
		if err != nil {
			continue
		}
		if slices.Sort(versions); len(versions) > maxListed {
			clear(versions)
		}
		r.Parts[s.Name] = fmt.Sprint(len(versions), ":", strings.Join(versions, ""))
	}
	return r
}

// ID is the same for the records of two files that have had the same migrations.
func (r Record) ID() string {
	sum := sha256.New()
	for _, name := range slices.Sorted(maps.Keys(r.Parts)) {
		sum.Write([]byte(schema.Join(name, r.Parts[name], "")))
	}
	return hex.EncodeToString(sum.Sum(nil)[:8])
}

// After returns the record as that of a file which had another before.
func (r Record) After(former Record) Record {
	r.Past = slices.DeleteFunc(append(slices.Clone(former.Past), former.ID()), func(id string) bool { return id == r.ID() })
	r.Past = r.Past[max(0, len(r.Past)-maxPast):]
	return r
}

// Ahead reports whether a file with this record has had a migration that one with the other has not.
// Where versions are hashes that neither has seen before, each counts as ahead.
func (r Record) Ahead(other Record) bool {
	behind, unordered := false, false
	for name, mine := range r.Parts {
		if theirs, ok := other.Parts[name]; ok && mine != theirs {
			switch order, known := compareVersions(mine, theirs); {
			case !known:
				unordered = true
			case order > 0:
				return true
			default:
				behind = behind || order < 0
			}
		}
	}
	return !behind && (unordered && !slices.Contains(other.Past, r.ID()) || slices.Contains(r.Past, other.ID()))
}

// compareVersions orders two texts by their first numbers, or else by all, if they differ in nothing but those.
func compareVersions(one, other string) (order int, known bool) {
	byValue := func(a, b string) int {
		a, b = strings.TrimLeft(a, "0"), strings.TrimLeft(b, "0")
		return cmp.Or(len(a)-len(b), strings.Compare(a, b))
	}
	a, b := numbers.FindAllString(one, -1), numbers.FindAllString(other, -1)
	if len(a) > 0 && len(b) > 0 && byValue(a[0], b[0]) != 0 {
		return byValue(a[0], b[0]), true
	}
	shape := func(text string) string { return strings.TrimRight(numbers.ReplaceAllString(text, ""), ".") }
	return slices.CompareFunc(a, b, byValue), shape(one) == shape(other)
}
