package stories_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

const workshop = `CREATE TABLE shelf (id INTEGER PRIMARY KEY, name TEXT UNIQUE, colour TEXT);
	CREATE TABLE pot (id INTEGER PRIMARY KEY, shelf INT REFERENCES shelf ON DELETE CASCADE, name TEXT, glaze TEXT, made TEXT, note TEXT);
	CREATE TABLE mark (pot INT REFERENCES pot ON DELETE CASCADE, word TEXT, note TEXT, PRIMARY KEY (pot, word)) WITHOUT ROWID;
	CREATE TABLE chip (pot_id INT, note TEXT);`

// potter edits a copy at random. Every value that it writes is one of a kind, but for the names of shelves.
type potter struct {
	*replicatest.World
	rng  *rand.Rand
	step int
}

func (p *potter) edit(name string, deletes bool) {
	p.step++
	one := func(table string) string {
		return fmt.Sprintf("(SELECT id FROM %[1]s LIMIT 1 OFFSET %d %% max(1, (SELECT count(*) FROM %[1]s)))", table, p.rng.IntN(1000))
	}
	statements := []string{
		fmt.Sprintf("INSERT OR IGNORE INTO shelf (name, colour) VALUES ('shelf %d', 'V1')", p.rng.IntN(9)),
		"INSERT INTO pot (shelf, name, glaze, made) VALUES (" + one("shelf") + ", 'V1', 'V2', 'V3')",
		"INSERT INTO pot (shelf, name, glaze, made) VALUES (" + one("shelf") + ", 'V1', 'V2', 'V3')",
		fmt.Sprintf("INSERT OR IGNORE INTO mark SELECT id, 'word %d', 'V1' FROM pot WHERE id = %s", p.rng.IntN(3), one("pot")),
		"INSERT INTO chip SELECT id, 'V1' FROM pot WHERE id = " + one("pot"),
		"UPDATE pot SET " + pick(p.rng, "note", "glaze") + " = 'V1' WHERE id = " + one("pot"),
		"UPDATE pot SET shelf = " + one("shelf") + " WHERE id = " + one("pot"),
		"UPDATE shelf SET colour = 'V1' WHERE id = " + one("shelf"),
		"UPDATE mark SET note = 'V1' || word WHERE pot = " + one("pot"),
	}
	if deletes {
		const sweep = "; DELETE FROM chip WHERE pot_id NOT IN (SELECT id FROM pot)"
		statements = append(statements, "DELETE FROM pot WHERE id = "+one("pot")+sweep, "DELETE FROM mark WHERE pot = "+one("pot"))
	}
	sql := strings.ReplaceAll(pick(p.rng, statements...), "'V", fmt.Sprintf("'%s%d.", name, p.step))
	p.T.Logf("%s: %s", name, sql)
	p.Write(name, sql)
}

// facts returns each value with the column that holds it and, for a child, the name of its pot.
func (p *potter) facts(name string) (facts []string) {
	for _, row := range p.Query(name, `SELECT 'shelf.colour ' || colour FROM shelf UNION ALL SELECT 'shelf.name ' || name FROM shelf
		UNION ALL SELECT 'pot.name ' || name FROM pot UNION ALL SELECT 'pot.glaze ' || glaze FROM pot UNION ALL SELECT 'pot.note ' || note FROM pot WHERE note NOT NULL
		UNION ALL SELECT 'mark.note ' || mark.note || ' on ' || name FROM mark JOIN pot ON pot = id
		UNION ALL SELECT 'chip.note ' || chip.note || ' on ' || name FROM chip JOIN pot ON pot_id = id`) {
		facts = append(facts, row[0])
	}
	return facts
}

func TestAJoinLosesNothingUnlisted(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+2**seeds; seed++ {
		for _, based := range []bool{false, true} {
			t.Run(fmt.Sprintf("%d-base-%t", seed, based), func(t *testing.T) {
				t.Parallel()
				(&potter{World: replicatest.New(t), rng: rand.New(rand.NewPCG(uint64(seed), 1))}).playJoin(based)
			})
		}
	}
}

func (p *potter) playJoin(based bool) {
	p.Write("base", workshop+"INSERT INTO shelf VALUES (1, 'first', 'bare')")
	for range 30 {
		p.edit("base", false)
	}
	p.Copy("base", "a")
	p.Copy("base", "b")
	for range 15 {
		p.edit("a", true)
		p.edit("b", true)
	}
	p.Init("a", synql.InitOptions{})
	if p.rng.IntN(2) == 0 {
		p.Init("b", synql.InitOptions{})
		p.Close("b")
	}
	old, theirs, ours, ids := p.facts("base"), p.facts("a"), p.facts("b"), p.Query("b", "SELECT id, made FROM pot")
	var choices synql.JoinOptions
	if based {
		choices.Base = p.Path("base")
	}
	_, err := synql.Join(p.T.Context(), p.Path("a"), p.Path("b"), choices, p.Option())
	p.Must(err)
	p.Sync("a", "b")
	p.Undeclared = p.Refs("a")
	p.Agree("a", "b")
	p.Expect("b", "PRAGMA foreign_key_check", "")
	now, listed := p.facts("b"), fmt.Sprint(p.Conflicts("b"))
	for _, fact := range slices.Concat(theirs, ours) {
		_, text, _ := strings.Cut(fact, " ")
		text, _, _ = strings.Cut(text, " on ")
		// With a base, what one side has changed or deleted goes.
		gone := based && slices.Contains(old, fact) && (!slices.Contains(theirs, fact) || !slices.Contains(ours, fact))
		if !slices.Contains(now, fact) && !gone && !strings.Contains(listed, `"`+text+`"`) {
			p.T.Errorf("%s is lost, and not among %s", fact, listed)
		}
	}
	for _, row := range ids {
		if found := p.Query("b", "SELECT id FROM pot WHERE made = '"+row[1]+"'"); len(found) > 0 && !slices.ContainsFunc(found, func(id []string) bool { return id[0] == row[0] }) {
			p.T.Errorf("the pot %v now has the id %v", row, found)
		}
	}
	if based { // an untouched row is not doubled, and one that was deleted stays so unless the other side has used it
		p.Expect("b", "SELECT made FROM pot GROUP BY made HAVING count(*) > 1", "")
		p.Expect("b", "SELECT note FROM chip GROUP BY note HAVING count(*) > 1", "")
	}
}
