package ui

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"html/template"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/synql-go/synql"
)

// view is what the page shows of one database.
type view struct {
	Path, Name string
	Fault      string
	// Status is nil until the database has been read.
	Status    *synql.Status
	Self      synql.Member
	Connected int
	Conflicts []card
	// Unlisted counts the conflicts that there is no room for yet.
	Unlisted        int
	Recent, Earlier []synql.LogEntry
}

// How much the page shows.
const (
	maxCards   = 50
	maxRecent  = 6
	maxEntries = 200
	maxRows    = 50
	maxText    = 2000 // characters of one value
)

func read(ctx context.Context, replica *synql.Replica) (v view, err error) {
	conflicts, err := replica.Conflicts(ctx)
	if err != nil {
		return v, err
	}
	log, err := replica.Log(ctx, synql.LogOptions{Limit: maxEntries})
	if err != nil {
		return v, err
	}
	v.Recent, v.Earlier = log[:min(len(log), maxRecent)], log[min(len(log), maxRecent):]
	if v.Status, err = replica.Status(ctx); err != nil {
		return v, err
	}
	for _, m := range v.Status.Members {
		if m.Self {
			v.Self = m
		} else if m.Connected {
			v.Connected++
		}
	}
	// A doubt concerns a whole column, so it is never crowded out.
	rank := func(c synql.Conflict) int { return -min(len(c.Choices), 1) }
	slices.SortStableFunc(conflicts, func(a, b synql.Conflict) int { return cmp.Compare(rank(a), rank(b)) })
	for _, c := range conflicts[:min(len(conflicts), maxCards)] {
		v.Conflicts = append(v.Conflicts, cardOf(c, v.Status.Tables, v.CanWrite()))
	}
	v.Unlisted = len(conflicts) - len(v.Conflicts)
	return v, nil
}

// CanWrite reports whether the replica may undo changes and settle conflicts.
func (v view) CanWrite() bool { return v.Self.Role != synql.Reader }

// card is a conflict in a user's words, with its rows side by side.
type card struct {
	synql.Conflict
	// Key names it as it is shown. An id alone may have come to name another since.
	Key, Title string
	Sides      []side
	// Restore and Dismiss are the labels of its buttons, or empty. Warning must be confirmed before a dismissal.
	Restore, Dismiss, Warning string
}

type side struct {
	Label  string
	Fields []field
}

// level reports whether two sides have the same columns, and no more than the style sheet has lines for.
func level(sides []side) bool {
	return len(sides) == 2 && len(sides[0].Fields) < 500 &&
		slices.EqualFunc(sides[0].Fields, sides[1].Fields, func(a, b field) bool { return a.Column == b.Column })
}

type field struct {
	Column, Text string
	// Remark is set if Text describes the value, and is not the value.
	Remark, Marked, Editable bool
}

func keyOf(c synql.Conflict) string {
	data, _ := json.Marshal([]any{c.ID, c.Kind, c.Table, c.Row, c.Lost, c.Choices}) // all of these marshal
	return fmt.Sprintf("%s-%.8x", c.ID, sha256.Sum256(data))
}

func cardOf(c synql.Conflict, tables []synql.Table, canWrite bool) card {
	var table synql.Table
	if at := slices.IndexFunc(tables, func(t synql.Table) bool { return t.Name == c.Table }); at >= 0 {
		table = tables[at]
	}
	k := card{Conflict: c, Key: keyOf(c), Dismiss: "Dismiss"}
	own, other := side{"The row", fieldsOf(c.Row, nil)}, side{"Because of this row in " + c.ByTable, fieldsOf(c.By, nil)}
	if c.ByTable == c.Table {
		own.Fields, other.Fields = fieldsOf(c.Row, c.By), fieldsOf(c.By, c.Row)
	}
	switch c.Kind {
	case synql.Lost:
		yours := slices.Clone(c.Row)
		for _, lost := range c.Lost {
			if at := slices.IndexFunc(yours, func(f synql.Field) bool { return f.Column == lost.Column }); at >= 0 {
				yours[at] = lost
			} else {
				yours = append(yours, lost)
			}
		}
		k.Title, k.Restore, k.Dismiss = "An edit of yours gave way", "Restore mine", "Leave it as it is"
		own, other = side{"Yours", fieldsOf(yours, c.Row)}, side{"What stands", fieldsOf(c.Row, yours)}
		if slices.Equal(yours, c.Row) { // no other value took its place
			other = side{"What stands", []field{{Column: "the row", Text: "deleted", Remark: true, Marked: true}}}
		}
	case synql.Hidden:
		k.Title, k.Restore, k.Dismiss, own.Label = "A row is kept out", "Restore with my changes", "Delete it", "Kept out; edit it so that it fits"
		k.Warning = "Delete this row for every member?"
	case synql.Merged:
		k.Title, k.Restore, k.Dismiss = "Two rows became one", "Separate with my changes", "Keep them as one"
		own.Label, other.Label = "The duplicate; edit it to keep it apart", "The row that it joined"
	case synql.Restored:
		k.Title, k.Dismiss, own.Label, other.Label = "A deleted row is back", "Keep it", "Back again", "Needed by this row in "+c.ByTable
	case synql.Doubt:
		k.Title, k.Dismiss = "A column may point to the wrong rows", "Ask me next time"
	case synql.Undone:
		k.Title = "A write was taken back"
	default:
		k.Title = "A step was left out of a merge"
	}
	if table.AQL || !canWrite {
		k.Restore = ""
	}
	if c.Waiting || !canWrite {
		k.Dismiss = ""
	}
	for i, f := range c.Row {
		if k.Restore != "" && c.Kind != synql.Lost {
			own.Fields[i].Editable = f.Column != table.LocalID && fitsInput(f.Value)
		}
	}
	k.Sides = slices.DeleteFunc([]side{own, other}, func(s side) bool { return len(s.Fields) == 0 })
	for _, s := range k.Sides {
		for i, f := range s.Fields {
			s.Fields[i].Marked = f.Marked && f.Column != table.LocalID // any two rows differ in that
		}
	}
	return k
}

// fieldsOf marks the values that another row of the table does not have.
func fieldsOf(row, other synql.Row) (fields []field) {
	for _, f := range row {
		shown := describe(f.Value)
		shown.Column, shown.Marked = f.Column, other != nil && !slices.Contains(other, f)
		fields = append(fields, shown)
	}
	return fields
}

func describe(v synql.Value) field {
	held, _ := v.Value() // it never fails
	switch held := held.(type) {
	case nil:
		return field{Text: "no value", Remark: true}
	case []byte:
		return field{Text: count(len(held), "byte"), Remark: true}
	case string:
		if held == "" {
			return field{Text: "empty", Remark: true}
		}
		return field{Text: plain(held)}
	}
	return field{Text: v.String()}
}

// Input returns what a field for editing starts with.
func (f field) Input() string {
	if f.Remark {
		return ""
	}
	return f.Text
}

// fitsInput reports whether a value comes back from a one-line field as it went in.
func fitsInput(v synql.Value) bool {
	held, _ := v.Value() // it never fails
	_, blob := held.([]byte)
	text, _ := held.(string)
	return !blob && text == plain(text) && !strings.ContainsAny(text, "\r\n\t")
}

// plain cuts a text short, and spells out the characters that would be invisible or reorder their neighbours.
func plain(text string) string {
	var out strings.Builder
	for length := 0; text != ""; length++ {
		if length == maxText {
			return out.String() + "…"
		}
		r, size := utf8.DecodeRuneInString(text)
		if text = text[size:]; unicode.IsControl(r) && !strings.ContainsRune("\r\n\t", r) || unicode.Is(unicode.Bidi_Control, r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// tally says what a change did to one table.
func tally(t synql.TableCount) string {
	var parts []string
	for i, n := range []int{t.Inserted, t.Updated, t.Deleted} {
		if n > 0 {
			parts = append(parts, []string{"added ", "edited ", "deleted "}[i]+count(n, "row"))
		}
	}
	return strings.Join(parts, ", ")
}

func when(t time.Time) string {
	switch now := time.Now(); {
	case t.Year() != now.Year():
		return t.Format("2 Jan 2006, 15:04")
	case t.YearDay() != now.YearDay():
		return t.Format("2 Jan, 15:04")
	}
	return t.Format("today, 15:04")
}

func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	if size == 0 {
		return ""
	}
	return plain(string(unicode.ToUpper(first)) + text[size:])
}

// choice labels the button for one answer to a doubt, whose text is a condition such as "if it holds no ids".
func choice(a synql.Advice) string {
	if a.Flag == "shared-id" {
		return "It does: from now on, give " + plain(a.Value) + " the same ids everywhere"
	}
	return sentence(strings.TrimPrefix(a.Text, "if "))
}

var functions = template.FuncMap{
	"base": filepath.Base, "level": level, "choice": choice, "plain": plain, "count": count, "tally": tally, "when": when, "sentence": sentence,
}
