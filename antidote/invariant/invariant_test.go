package invariant

import (
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql/antidote/language"
)

// build runs a script's DDL, and returns the SQL that makes its tables.
func build(script string) (catalog *language.Catalog, set Set, ddl []string, err error) {
	statements, err := language.Parse(script)
	if err != nil {
		return nil, nil, nil, err
	}
	catalog = &language.Catalog{}
	for _, s := range statements {
		change, err := catalog.Apply(s)
		if err != nil {
			return nil, nil, nil, err
		}
		if set, err = Compile(catalog); err != nil {
			return nil, nil, nil, err
		}
		if change.SQL != "" {
			ddl = append(ddl, change.SQL)
		}
	}
	return catalog, set, ddl, nil
}

const tournament = `
CREATE UPDATE_WINS TABLE player(name TEXT PRIMARY KEY, age INT LWW, rank INT LWW, wins INT ADDITIVE, nick TEXT MULTI_VALUE, bio TEXT MERGE text);
CREATE UPDATE_WINS TABLE active(tournament TEXT PRIMARY KEY);
CREATE UPDATE_WINS TABLE enrolled(player TEXT, tournament TEXT, PRIMARY KEY(player, tournament));
`

func TestPairs(t *testing.T) {
	for query, want := range map[string][]string{
		`SELECT 1 FROM active WHERE NOT EXISTS (SELECT 1 FROM enrolled e WHERE e.tournament=active.tournament)`: {
			"insert into active, delete from enrolled: a shared-allow / shared-forbid lock per tournament",
			"delete from enrolled, delete from enrolled: an exclusive lock per tournament",
		},
		`SELECT * FROM enrolled WHERE player NOT IN (SELECT name FROM player)`: {
			"insert into enrolled, delete from player: a shared-allow / shared-forbid lock per player",
		},
		`SELECT 1 FROM enrolled a JOIN enrolled b USING (player) WHERE a.tournament < b.tournament`: {
			"insert into enrolled, insert into enrolled: an exclusive lock per player",
		},
		`SELECT 1 FROM player WHERE age < 0 OR rank < 0`:                                            nil,
		`SELECT 1 FROM player WHERE age < rank`:                                                     {"update of player(age), update of player(rank): the row's column locks per name"},
		`SELECT 1 FROM active WHERE tournament = '' UNION SELECT 1 FROM enrolled WHERE player = ''`: nil,
		// 1 and '01' are equal here, so no lock can go by either.
		`SELECT 1 FROM player, active WHERE tournament = age`: {
			"insert into player, insert into active: a shared-allow / shared-forbid lock per ",
			"update of player(age), insert into active: a shared-allow / shared-forbid lock per ",
		},
	} {
		_, set, _, err := build(tournament + "CREATE INVARIANT i AS " + query)
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, p := range set[0].Pairs {
			got = append(got, p.Writes[0].String()+", "+p.Writes[1].String()+": "+p.Reservation.String()+" per "+strings.ReplaceAll(each(p.Per[0], "%s", ", "), `"`, ""))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s:\n got %q\nwant %q", query, got, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for definition, want := range map[string]string{
		``:                                       "line 5, column 19: expected ON table, or AS SELECT",
		`AS`:                                     "expected a SELECT",
		`AS DELETE FROM player`:                  "expected a SELECT",
		`AS SELECT FROM`:                         "line 5, column 30: near",
		`ON player`:                              "expected AT MOST, AT LEAST, NO OVERLAP or ANY OF",
		`ON player AT MOST`:                      "expected a whole number",
		`ON player AT MOST -1 ROWS`:              "expected a whole number",
		`ON player AT MOST 1.5 ROWS`:             "expected a whole number",
		`ON player AT MOST 1 PER (age)`:          "expected ROWS",
		`ON player AT MOST 1 ROW PER ()`:         "expected a column",
		`ON player AT MOST 1 ROW PER (age) more`: "expected the end",
		`ON player AT MOST 1 ROW PER (height)`:   `line 5, column 49: table "player" has no column "height"`,
		`ON player AT MOST 1 ROW PER (nick)`:     `the MULTI_VALUE column "nick" cannot stand in an invariant`,
		`ON nobody AT MOST 1 ROW`:                `no such AQL table: "nobody"`,
		`ON player NO OVERLAP (age, AGE)`:        "named twice",
		`ON player NO OVERLAP (age)`:             "expected two columns",
		`ON player NO OVERLAP (age, name)`:       "must have the same type",
		`ON player ANY OF (age > 1,)`:            "expected a condition",
		`ON player ANY OF (age >, 1)`:            "line 5, column 43",
		`ON player ANY OF (age > 1`:              `expected "," or ")"`,
		`ON player ANY OF (bio <> '')`:           `the MERGE column "bio"`,
		`ON player ANY OF (EXISTS (SELECT 1))`:   "a subquery",

		`AS SELECT 1 FROM enrolled GROUP BY player HAVING count(*) > 1`:                    "GROUP BY",
		`AS SELECT 1 FROM player WHERE EXISTS (SELECT count(*) FROM active)`:               `"count"`,
		`AS SELECT max(age) FROM player`:                                                   `"max"`,
		`AS SELECT 1 FROM player WHERE age > (SELECT 1 FROM active)`:                       "a subquery that gives a value",
		`AS SELECT 1 FROM player WHERE age = EXISTS (SELECT 1 FROM active)`:                "a subquery that gives a value",
		`AS SELECT 1 FROM active LEFT JOIN enrolled USING (tournament)`:                    "LEFT",
		`AS SELECT tournament FROM active EXCEPT SELECT player FROM enrolled`:              "EXCEPT",
		`AS WITH x AS (SELECT 1) SELECT 1 FROM x`:                                          "WITH",
		`AS SELECT 1 FROM (SELECT 1 FROM active)`:                                          "in FROM",
		`AS SELECT 1 FROM active LIMIT 1 OFFSET 3`:                                         "LIMIT",
		`AS SELECT 1 FROM player WHERE age < random()`:                                     `"random"`,
		`AS SELECT 1 FROM player WHERE name < date('NOW')`:                                 "the present time",
		`AS SELECT 1 FROM player WHERE name < CURRENT_DATE`:                                "CURRENT_DATE",
		`AS SELECT 1 FROM player WHERE name REGEXP 'a'`:                                    "REGEXP",
		`AS SELECT 1 FROM player WHERE name IN active`:                                     "IN with a table",
		`AS SELECT 1 FROM player WHERE name IN (SELECT * FROM active)`:                     `"*"`,
		`AS SELECT 1 FROM player WHERE age = ?`:                                            `"?"`,
		`AS SELECT 1 FROM player WHERE rowid > 3`:                                          `no such column: "rowid"`,
		`AS SELECT 1 FROM active, enrolled WHERE tournament = ''`:                          "ambiguous",
		`AS SELECT 1 FROM active old`:                                                      "another alias",
		`AS SELECT 1 FROM sqlite_schema`:                                                   "no such AQL table",
		`AS SELECT 1 FROM player WHERE age > 1_000`:                                        "SQLite 3.37, which lacks a number with underscores",
		`AS SELECT 1 FROM player WHERE name ->> 1`:                                         "lacks the JSON operators",
		`AS SELECT 1 FROM player WHERE age IS NOT DISTINCT FROM 1`:                         "lacks IS DISTINCT FROM",
		`AS SELECT 1 FROM player WHERE iif(age, 1)`:                                        "lacks iif()",
		`AS SELECT 1 FROM player WHERE abs(age ORDER BY 1)`:                                "ORDER BY",
		`AS SELECT 1 FROM player WHERE name < date('subsec')`:                              "the present time",
		`AS SELECT 1 FROM active; CREATE TABLE "New"(k PRIMARY KEY)`:                       `cannot be named "New"`,
		`AS SELECT 1 FROM active; DROP TABLE active`:                                       `invariant "i"`,
		`AS SELECT age FROM player; ALTER TABLE player DROP COLUMN age`:                    `invariant "i"`,
		`AS SELECT 1 FROM active; CREATE INVARIANT I ON active AT MOST 1 ROW`:              "already exists",
		`AS SELECT 1 FROM active; DROP INVARIANT i; DROP INVARIANT "i"`:                    "no such invariant",
		`AS SELECT 1 FROM active` + strings.Repeat(" UNION SELECT 1 FROM active", maxUses): "16 tables at most",
	} {
		if _, _, _, err := build(tournament + "CREATE INVARIANT i " + definition); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", definition, err, want)
		}
	}
}

func TestIfClauses(t *testing.T) {
	_, set, _, err := build(tournament + `DROP INVARIANT IF EXISTS i; create invariant if not exists "i" on ACTIVE at most 1 row;
		CREATE INVARIANT IF NOT EXISTS i ON active AT MOST 2 ROWS`)
	if err != nil || len(set) != 1 || set[0].Limit != 1 {
		t.Fatalf("got %v, %v", set, err)
	}
}
