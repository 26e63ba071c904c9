package synql

import (
	"context"
	"slices"
	"time"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// LogEntry is what one member changed here, in one seal or merge.
type LogEntry struct {
	// ID names the entry on this replica. A later entry has a higher one.
	ID int64 `json:"id"`
	// Time is when it was sealed or merged here.
	Time time.Time `json:"time"`
	// Member is its author's name. It is empty for a member of the first release, which does not sign its changes.
	Member string `json:"member"`
	// Merged is set if it came from another replica.
	Merged bool `json:"merged"`
	// Undoes is the entry that it takes back, if it is an undo that was made here.
	Undoes int64        `json:"undoes,omitempty"`
	Tables []TableCount `json:"tables"`
	// Rows is filled in only by [Replica.LogEntry]. Forgotten is then set if some are no longer in the file.
	Rows      []RowChange `json:"rows,omitempty"`
	Forgotten bool        `json:"forgotten,omitempty"`
}

// TableCount is how many rows of one table a change inserted, updated and deleted.
type TableCount struct {
	Table    string `json:"table"`
	Inserted int    `json:"inserted"`
	Updated  int    `json:"updated"`
	Deleted  int    `json:"deleted"`
	// Emptied is set if a merge deleted all of the table's rows, or most.
	Emptied bool `json:"emptied,omitempty"`
}

// RowChange is one row of a change. An insert has no Before, and a delete no After.
type RowChange struct {
	Table  string `json:"table"`
	Before Row    `json:"before,omitempty"`
	After  Row    `json:"after,omitempty"`
	// Reason says why an undo left it alone.
	Reason string `json:"reason,omitempty"`
}

// LogOptions choose entries of the log, and rows of one. Zero values choose all.
type LogOptions struct {
	Table string
	// Member is a name or an id.
	Member string
	Since  time.Time
	// After is the id of an entry that is left out, with all before it.
	After int64
	// Limit is the most entries, or rows, to return.
	Limit int
}

// narrator puts one transaction's entries into the terms of the API.
type narrator struct {
	tx     *store.Tx
	e      *compute.Engine
	roster *member.Roster
	names  map[replicated.WriterID]member.Member
}

func (r *Replica) narrator(tx *store.Tx) (n narrator, err error) {
	var records [][]byte
	for _, v := range tx.State.Registers(replicated.Records) {
		records = append(records, []byte(v.S))
	}
	n = narrator{tx: tx, names: map[replicated.WriterID]member.Member{}}
	if n.roster, err = member.NewRoster(r.file, records); err == nil {
		n.e, err = tx.Engine()
	}
	return n, err
}

func (r *Replica) narrate(work func(narrator) error) func(*store.Tx) error {
	return func(tx *store.Tx) error {
		n, err := r.narrator(tx)
		if err != nil {
			return err
		}
		return work(n)
	}
}

func (n narrator) author(writer replicated.WriterID) member.Member {
	if _, known := n.names[writer]; !known {
		n.names[writer], _ = n.roster.Get(n.tx.Author(writer))
	}
	return n.names[writer]
}

func (n narrator) count(c history.Count) TableCount {
	name := ""
	if b := n.e.Model.Layout.ByNum(c.Table); b != nil {
		name = b.Name
	}
	return TableCount{name, c.Inserted, c.Updated, c.Deleted, c.Emptied}
}

func (n narrator) entry(h history.Entry) LogEntry {
	entry := LogEntry{ID: h.ID, Time: time.UnixMicro(h.Time), Member: n.author(h.Writer).Name, Merged: h.Kind == history.Merge, Undoes: h.Undoes}
	for _, c := range h.Tables {
		entry.Tables = append(entry.Tables, n.count(c))
	}
	return entry
}

func describeChanges(rows []history.Row) []RowChange {
	changes := []RowChange{}
	for _, row := range rows {
		describe := func(values []value.Value) (described Row) {
			for i, v := range values[:min(len(values), row.Table.Declared())] {
				described = append(described, Field{row.Table.Columns[i].Name, Value{v}})
			}
			return described
		}
		changes = append(changes, RowChange{row.Table.Name, describe(row.Before), describe(row.After), row.Why})
	}
	return changes
}

// Log lists what the application and merges have changed on this replica, the latest first. It goes
// back as far as deleted rows are kept, or less where that would take over 4 MiB and a quarter of the file.
func (r *Replica) Log(ctx context.Context, options LogOptions) (entries []LogEntry, err error) {
	err = r.file.View(ctx, r.narrate(func(n narrator) (err error) {
		entries, err = n.log(options)
		return err
	}))
	return entries, err
}

func (n narrator) log(options LogOptions) (entries []LogEntry, err error) {
	var (
		only *compute.Table
		by   member.Member
	)
	if options.Table != "" {
		only, err = n.e.Named(options.Table)
	}
	if options.Member != "" && err == nil {
		by, err = n.roster.Find(options.Member)
	}
	if err != nil {
		return nil, err
	}
	entries = []LogEntry{}
	for h := range history.Entries(n.e.Conn, options.After) {
		if time.UnixMicro(h.Time).Before(options.Since) || by.ID != "" && n.author(h.Writer).ID != by.ID {
			continue
		}
		if h.Tables = slices.DeleteFunc(h.Tables, func(c history.Count) bool { return only != nil && c.Table != only.Num }); len(h.Tables) == 0 {
			continue
		}
		if entries = append(entries, n.entry(h)); len(entries) == options.Limit {
			break
		}
	}
	return entries, nil
}

// LogEntry returns one entry of the log with its rows, or the latest if id is 0. Of the options it takes Table and Limit.
func (r *Replica) LogEntry(ctx context.Context, id int64, options LogOptions) (entry LogEntry, err error) {
	err = r.file.View(ctx, r.narrate(func(n narrator) error {
		change, only, err := n.tx.Change(id, options.Table)
		if err == nil {
			entry = n.entry(change.Entry)
			rows, forgotten := change.Rows(only, options.Limit)
			entry.Rows, entry.Forgotten = describeChanges(rows), forgotten
		}
		return err
	}))
	return entry, err
}

// Emptying is a merge that deleted all of a table's rows, or most. [Replica.Undo] takes it back.
type Emptying struct {
	// Entry is its id in the log. Table is the one that lost the most rows, and Others counts the other such tables and entries.
	Entry  int64  `json:"entry"`
	Table  string `json:"table"`
	Others int    `json:"others,omitempty"`
	Rows   int    `json:"rows"`
	Member string `json:"member"`
}

// lastEntry only informs, so a file that cannot be read now fails nothing.
func (r *Replica) lastEntry(ctx context.Context) (id int64) {
	_ = r.file.Peek(ctx, func(tx *store.Tx) error {
		id = history.Last(tx.Conn)
		return nil
	})
	return id
}

// emptying finds the most that the entries after one have deleted of a table that they emptied.
func (r *Replica) emptying(tx *store.Tx, after int64) (found Emptying) {
	for h := range history.Entries(tx.Conn, after) {
		for _, c := range h.Tables {
			if !c.Emptied {
				continue
			}
			n, err := r.narrator(tx)
			if err != nil {
				return found // it only informs
			}
			if found.Entry != 0 {
				found.Others++
			}
			if c.Deleted > found.Rows {
				found = Emptying{h.ID, n.count(c).Table, found.Others, c.Deleted, n.author(h.Writer).Name}
			}
		}
	}
	return found
}
