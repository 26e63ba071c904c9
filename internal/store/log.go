package store

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

const (
	// MemberKey names the setting that holds a file's member id.
	MemberKey = "member"
	// authorSpace has the member that each writer belongs to.
	authorSpace = "author"
)

func authorKey(writer replicated.WriterID) string { return strconv.FormatUint(uint64(writer), 36) }

// Author returns the id of the member that wrote as a writer, or "" if that was a synql which did not say.
func (tx *Tx) Author(writer replicated.WriterID) string {
	if id := tx.State.Register(authorSpace, authorKey(writer)).S; id != "" || !tx.State.Owns(writer) {
		return id
	}
	return tx.Local(MemberKey).S
}

// sign says whose the open seal is.
func (tx *Tx) sign() {
	if sealing := tx.State.Sealing(); sealing.Seal != 0 && tx.Local(MemberKey).S != "" {
		tx.State.SetRegister(authorSpace, authorKey(sealing.Writer), value.OfBlob(tx.Local(MemberKey).S))
	}
}

// log makes entries of what has changed since it was last called.
func (tx *Tx) log(like history.Entry) {
	if tx.recorder == nil {
		return
	}
	entries := tx.recorder.Close(like)
	if tx.Logged = append(tx.Logged, entries...); len(entries) > 0 {
		history.Trim(tx.Conn, tx.Keep())
	}
}

// LogAsOwn makes an entry of what has just been done on purpose here, whoever wrote the rows that it has brought back.
func (tx *Tx) LogAsOwn() {
	tx.log(history.Entry{Kind: history.Command, Writer: tx.State.Sealing().Writer})
}

// soleAuthor returns the one writer that a merge has brought news of, or 0.
func soleAuthor(before, after replicated.Version) (sole replicated.WriterID) {
	for writer, heads := range after {
		if !slices.Equal(heads, before[writer]) {
			if sole != 0 {
				return 0
			}
			sole = writer
		}
	}
	return sole
}

var errDryRun = errors.New("a dry run")

// Undo takes back a change, in the tables that choose picks or all, and returns the id of its own entry, or 0.
// done is called in the transaction that counts, which a dry run rolls back.
func (f *File) Undo(ctx context.Context, u *history.Undo, id int64, table string, dryRun bool, done func(*Tx, *history.Change)) (entry int64, err error) {
	for err = history.ErrAgain; errors.Is(err, history.ErrAgain); {
		err = f.Update(ctx, func(tx *Tx) error {
			change, only, err := tx.Change(id, table)
			if err == nil {
				err = u.Run(change, only)
			}
			if err != nil {
				return err
			}
			logged := len(tx.Logged)
			if done(tx, change); dryRun {
				return errDryRun
			}
			if tx.log(history.Entry{Kind: history.Command, Writer: tx.State.Sealing().Writer, Undoes: change.ID}); len(tx.Logged) > logged {
				entry = tx.Logged[logged].ID
			}
			return nil
		})
	}
	if errors.Is(err, errDryRun) {
		err = nil
	}
	return entry, err
}

// Change reads an entry of the log, or the latest for 0, and finds a table by its name unless that is "".
func (tx *Tx) Change(id int64, table string) (change *history.Change, only *compute.Table, err error) {
	e, err := tx.Engine()
	if err == nil && table != "" {
		only, err = e.Named(table)
	}
	if err == nil {
		change, err = history.Find(e, id)
	}
	return change, only, err
}

// warnOfEmptying tells of the merges in the background that have deleted most of a table. A sync that was asked for reports its own.
func (f *File) warnOfEmptying(ctx context.Context, tx *Tx) {
	if _, background := errandOf(ctx); !background || f.options.Emptied == nil {
		return
	}
	for _, entry := range tx.Logged {
		for _, count := range entry.Tables {
			if t := tx.engine.Table(count.Table); count.Emptied && t != nil {
				f.options.Emptied(f.path, t.Name, count.Deleted, entry.ID)
			}
		}
	}
}
