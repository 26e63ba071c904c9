package schema

import (
	"strings"

	"github.com/sqlc-dev/meyer/lexer"
)

// FTS is what the definition of an FTS5 table says.
type FTS struct {
	Name    string
	Columns []string
	Storage Storage
	// Content is the table that an External one reads its text from, and ContentRowid the column that it finds rows by.
	Content, ContentRowid string
	// Sized is set if a shadow table, named after it with _docsize, has a row for each entry.
	Sized bool
}

// Storage says where an FTS5 table keeps its text, and so how an entry is removed.
type Storage int

// The kinds of storage.
const (
	// Stored keeps a copy of the text.
	Stored Storage = iota
	// External and Contentless keep none, and must be told the old text to remove an entry.
	External
	Contentless
	// Deletable keeps none either, but removes an entry by its rowid.
	Deletable
)

// FTS reads the definition of a virtual table, if that is of FTS5.
func (o Object) FTS() (f FTS, ok bool) {
	module, args := o.Module()
	f = FTS{Name: o.Name, ContentRowid: "rowid", Sized: true}
	options := map[string]string{}
	for _, arg := range args {
		switch tokens := lexer.Lex(arg); {
		case len(tokens) > 2 && tokens[1].Text(arg) == "=":
			options[Fold(tokens[0].Text(arg))] = unquote(tokens[2].Text(arg))
		case len(tokens) > 0:
			f.Columns = append(f.Columns, unquote(tokens[0].Text(arg)))
		}
	}
	switch content, given := options["content"]; {
	case content != "":
		f.Storage, f.Content = External, content
	case options["contentless_delete"] == "1":
		f.Storage = Deletable
	case given:
		f.Storage = Contentless
	}
	if column := options["content_rowid"]; column != "" {
		f.ContentRowid = column
	}
	f.Sized = options["columnsize"] != "0"
	return f, module == "fts5"
}

func unquote(word string) string {
	if len(word) < 2 || !strings.Contains("'\"`[", word[:1]) {
		return word
	}
	closer := word[len(word)-1:]
	return strings.ReplaceAll(word[1:len(word)-1], closer+closer, closer)
}
