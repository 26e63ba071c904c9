package plan

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// A version record is a table in which a program notes which migrations its file has had.
// These patterns are for names whose words are run together in lower case.
var (
	migrationsTable = regexp.MustCompile(`migrations?(log|history)?$|^(db|database|schema)(versions?|info)$`)
	versionTable    = regexp.MustCompile(`^versions?(table|info)?$`)
	schemaVersion   = regexp.MustCompile(`(schema|database|^db)(version|ver$|revision)`)

	// migrationColumns tell of migrations, and bookkeeping are the columns that may stand beside them.
	migrationColumns = vocabularyOf("version applied checksum batch migration dirty executed revision")
	bookkeeping      = vocabularyOf("id name schema table component module major minor patch at on date time timestamp description hash success filename")
	schemaParts      = vocabularyOf("schema table component module applied")
)

func runTogether(name string) string { return strings.Join(words(name), "") }

func versionRecords(s survey) (advice []Advice) {
	for _, t := range s.Model.Tables {
		var columns []string
		for _, c := range t.Columns[:t.Declared()] {
			columns = append(columns, c.Name)
		}
		a := Advice{Choice: Choice{"local", t.Name}, Table: t}
		switch seems, is := judgeVersionRecord(s.conn, t.Name, columns); {
		case is && len(t.Referrers) == 0:
			a.Sure, a.Text = true, fmt.Sprintf("%q records which migrations the file has had. Sharing it makes other replicas skip theirs.", t.Name)
		case seems:
			a.Text = fmt.Sprintf("If %q records which migrations the file has had, sharing it makes other replicas skip theirs.", t.Name)
		default:
			continue
		}
		advice = append(advice, a)
	}
	return advice
}

// IsVersionRecord reports whether a table tells which migrations the file has had, and holds nothing of the user's.
func IsVersionRecord(conn *sqlite.Conn, table string) bool {
	var columns []string
	for row := range conn.Rows("SELECT name FROM pragma_table_info(?, 'main')", value.OfText(table)) {
		columns = append(columns, row.Text(0))
	}
	_, is := judgeVersionRecord(conn, table, columns)
	return is
}

// judgeVersionRecord is not sure of a table that has settings beside the version, since those should replicate.
func judgeVersionRecord(conn *sqlite.Conn, table string, columns []string) (seems, is bool) {
	name := runTogether(table)
	oneRow := func() bool {
		return conn.Int("SELECT count(*) FROM (SELECT 1 FROM main."+sqlite.Quote(table)+" LIMIT 2)") == 1
	}
	versioned := slices.ContainsFunc(columns, migrationColumns.within)
	bare := !slices.ContainsFunc(columns, func(c string) bool { return !migrationColumns.within(c) && !bookkeeping.ends(c) })
	switch {
	case table == "Z_METADATA" && slices.Contains(columns, "Z_PLIST"), table == "Z_MODELCACHE": // Core Data's
		return true, true
	case migrationsTable.MatchString(name):
		return true, versioned && bare
	case versionTable.MatchString(name): // or else the versions of a product or a document
		is = versioned && (bare && slices.ContainsFunc(columns, schemaParts.in) || !strings.HasPrefix(name, "versions") && len(columns) <= 4 && oneRow())
		return is || name == "version", is
	case slices.ContainsFunc(columns, func(c string) bool { return schemaVersion.MatchString(runTogether(c)) }) && oneRow():
		return true, !slices.ContainsFunc(columns, func(c string) bool { return !migrationColumns.within(c) && schema.Fold(c) != "id" })
	}
	return false, false
}

var numberedTable = regexp.MustCompile(`_\d+(_|$)`)

// IsNumbered reports whether a table is named as one of a series, like extra_1.
func IsNumbered(table string) bool { return numberedTable.MatchString(table) }

// upgrades recommends the choices for a program that migrates its file, or that makes tables as it runs.
func upgrades(s survey) (advice []Advice) {
	sources := Sources(s.conn, s.Model)
	recorded := len(sources) > 0 || s.conn.Int("PRAGMA main.user_version") != 0
	if recorded {
		advice = append(advice, Advice{Choice: Choice{Flag: "upgrade-together"}, Sure: true,
			Text: "The file records its version. A migration that changes data would be applied twice, once by each replica's program."})
	}
	if at := slices.IndexFunc(s.Model.Tables, func(t *schema.Table) bool { return IsNumbered(t.Name) }); at >= 0 {
		advice = append(advice, Advice{Choice: Choice{Flag: "share-schema"}, Sure: recorded, Text: fmt.Sprintf(
			"The program seems to make tables such as %q as it runs. Another replica would get the rows that list one, but not the table.", s.Model.Tables[at].Name)})
	}
	return advice
}
