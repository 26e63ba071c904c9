package ui

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"github.com/synql-go/synql"
)

// answer is what an action has to show.
type answer struct {
	Text string
	// ByFolder is set for an invitation that works through a folder.
	ByFolder bool
	// Rows are those of an entry of the log. More is set if there may be others.
	Rows            []changedRow
	More, Forgotten bool
}

type changedRow struct {
	Table string // empty if the entry has only one
	Sides []side
}

func entryID(r *http.Request) (int64, error) {
	id, err := strconv.ParseInt(r.FormValue("entry"), 10, 64)
	if err != nil || id < 1 { // 0 would mean the latest, which the user may not have seen
		return 0, errors.New("that is no entry of the log")
	}
	return id, nil
}

func (*Database) rows(replica *synql.Replica, r *http.Request) (answer, error) {
	id, err := entryID(r)
	if err != nil {
		return answer{}, err
	}
	entry, err := replica.LogEntry(r.Context(), id, synql.LogOptions{Limit: maxRows + 1})
	a := answer{More: len(entry.Rows) > maxRows, Forgotten: entry.Forgotten}
	for _, row := range entry.Rows[:min(len(entry.Rows), maxRows)] {
		sides := []side{{"Before", fieldsOf(row.Before, row.After)}, {"After", fieldsOf(row.After, row.Before)}}
		if row.Before == nil {
			sides = []side{{"Added", sides[1].Fields}}
		} else if row.After == nil {
			sides = []side{{"Deleted", sides[0].Fields}}
		}
		if len(entry.Tables) == 1 {
			row.Table = ""
		}
		a.Rows = append(a.Rows, changedRow{row.Table, sides})
	}
	return a, err
}

func (*Database) undo(replica *synql.Replica, r *http.Request) (answer, error) {
	id, err := entryID(r)
	if err != nil {
		return answer{}, err
	}
	done, err := replica.Undo(r.Context(), id, synql.UndoOptions{Limit: 1})
	if err != nil {
		return answer{}, err
	}
	text := "The change is undone."
	if done.ID == 0 {
		text = "Nothing was undone."
	}
	if len(done.Left) > 0 {
		text += fmt.Sprintf(" %s had to be left alone, wholly or in part; of the first, %s.", count(done.LeftCount, "row"), done.Left[0].Reason)
	}
	if done.Forgotten > 0 {
		text += fmt.Sprintf(" %s had been forgotten for good.", count(done.Forgotten, "row"))
	}
	return answer{Text: text}, nil
}

func (*Database) invite(replica *synql.Replica, r *http.Request) (a answer, err error) {
	a.ByFolder = r.FormValue("folder") != ""
	a.Text, err = replica.Invite(r.Context(), synql.InviteOptions{Role: synql.Role(r.FormValue("role")), Folder: a.ByFolder})
	return a, err
}

// settle restores or dismisses a conflict, or takes one of its choices, provided that it still is as the page showed it.
func (d *Database) settle(replica *synql.Replica, r *http.Request) (answer, error) {
	conflicts, err := replica.Conflicts(r.Context())
	if err != nil {
		return answer{}, err
	}
	at := slices.IndexFunc(conflicts, func(c synql.Conflict) bool { return keyOf(c) == r.FormValue("conflict") })
	if at < 0 {
		return answer{}, errors.New("that conflict has changed or been settled meanwhile, so nothing was done")
	}
	c, how := conflicts[at], r.FormValue("how")
	switch choice, err := strconv.Atoi(how); {
	case how == "dismiss":
		return answer{Text: "Settled."}, replica.Dismiss(r.Context(), c.ID)
	case how == "restore":
		return answer{Text: "Restored."}, replica.Restore(r.Context(), c.ID, edits(c.Row, r))
	case err == nil && choice >= 0 && choice < len(c.Choices):
		var options synql.InitOptions
		if err = options.Choose(c.Choices[choice].Flag, c.Choices[choice].Value); err == nil {
			_, err = synql.Init(r.Context(), d.path, options, d.options...)
		}
		return answer{Text: "That is now settled for every member."}, err
	}
	return answer{}, errors.New("that cannot be done with this conflict")
}

// edits returns the fields that the user has changed. The others keep their values and types.
func edits(row synql.Row, r *http.Request) (changes synql.Row) {
	for i, f := range row {
		if typed := r.Form[fmt.Sprint("field", i)]; len(typed) == 1 && typed[0] != describe(f.Value).Input() {
			changes = append(changes, synql.Field{Column: f.Column, Value: synql.Text(typed[0])})
		}
	}
	return changes
}
