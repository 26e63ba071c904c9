package synql

import (
	"bytes"
	"database/sql/driver"
	"encoding/json"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	modernc "modernc.org/sqlite"

	"github.com/synql-go/synql/internal/value"
)

// Value is one SQLite value, with its storage class and bytes. It can be given
// as an argument to [Replica.DB]. The zero Value is NULL.
type Value struct{ v value.Value }

// Text returns a TEXT value. A numeric column stores one that spells a number as that number.
func Text(s string) Value { return Value{value.OfText(s)} }

// Value returns nil, an int64, a float64, a string or a []byte.
func (v Value) Value() (driver.Value, error) { return v.v.Go(), nil }

// String shows the value to a person: text is quoted, with control characters escaped.
func (v Value) String() string { return v.v.String() }

// MarshalJSON writes null, a number or a string. A BLOB is {"blob": base64},
// and text that is not UTF-8 is {"text": base64}.
func (v Value) MarshalJSON() ([]byte, error) {
	switch {
	case v.v.Kind == value.Blob:
		return json.Marshal(map[string][]byte{"blob": []byte(v.v.S)})
	case v.v.Kind == value.Text && !utf8.ValidString(v.v.S):
		return json.Marshal(map[string][]byte{"text": []byte(v.v.S)})
	case v.v.Kind == value.Real && math.IsInf(v.v.Float(), 0):
		return []byte(strconv.FormatFloat(math.Copysign(9, v.v.Float()), 'f', 0, 64) + "e999"), nil // as SQLite writes it
	}
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(v.v.Go())
	return bytes.TrimSpace(out.Bytes()), err
}

// Field is a column with its value.
type Field struct {
	Column string
	Value  Value
}

// Row is a row's fields, in the order of its table's columns.
type Row []Field

// maxShown is how many characters of one value String shows.
const maxShown = 120

// String shows the row on one line, with long values cut short.
func (r Row) String() string {
	fields := make([]string, len(r))
	for i, f := range r {
		v := f.Value.v
		v.S = v.S[:min(len(v.S), 4*maxShown+4)]
		text := []rune(v.String())
		if len(text) > maxShown {
			text = append(text[:maxShown], '…')
		}
		fields[i] = strings.Trim(strconv.Quote(f.Column), `"`) + "=" + string(text)
	}
	return "(" + strings.Join(fields, ", ") + ")"
}

// MarshalJSON writes an object.
func (r Row) MarshalJSON() ([]byte, error) {
	var fields [][]byte
	for _, f := range r {
		name, err := Text(strings.ToValidUTF8(f.Column, "\uFFFD")).MarshalJSON()
		if err != nil {
			return nil, err
		}
		v, err := f.Value.MarshalJSON()
		if err != nil {
			return nil, err
		}
		fields = append(fields, append(append(name, ':'), v...))
	}
	return append(append([]byte{'{'}, bytes.Join(fields, []byte{','})...), '}'), nil
}

// RegisterFunction gives every connection opened later a deterministic SQL
// function that the schema uses. With args -1 it takes any number of arguments.
func RegisterFunction(name string, args int, function func(args []driver.Value) (driver.Value, error)) error {
	return modernc.RegisterDeterministicScalarFunction(name, int32(args),
		func(_ *modernc.FunctionContext, args []driver.Value) (driver.Value, error) { return function(args) })
}

// RegisterCollation gives every connection opened later a collation that the schema uses.
func RegisterCollation(name string, compare func(a, b string) int) error {
	return modernc.RegisterCollationUtf8(name, compare)
}
