package synql

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"math"
	"time"

	"github.com/synql-go/synql/antidote"
	"github.com/synql-go/synql/internal/value"
)

// Token stands for a commit and all that came before it. It is one word of
// text, and means the same to every replica of the database.
type Token string

// Token returns a token for all that the replica has.
func (r *Replica) Token(ctx context.Context) (Token, error) {
	token, err := r.aql.Token(ctx)
	return Token(token), err
}

// Await returns once the replica has a token's changes, by any sync of any
// process. If ctx ends first, it fails with [ErrRetry].
func (r *Replica) Await(ctx context.Context, token Token) error {
	return r.aql.Await(ctx, string(token))
}

// TxOptions are the choices of a transaction.
type TxOptions struct {
	// After makes it begin only once the replica has this token's changes.
	After Token
	// ReadOnly refuses writes, and leaves the file's write lock alone.
	ReadOnly bool
}

// Outcome is what a statement gave.
type Outcome struct {
	Columns []string
	Rows    []Row
	// Changed counts the rows that it inserted, updated or deleted.
	Changed int64
}

// Tx is a transaction in AQL, on tables of any kind, for one goroutine at a time.
//
// It acquires the locks and rights that its statements need. To wait for them it
// rolls back, and then runs its statements again; if an [Outcome] that it has
// returned is now different, it fails with [ErrRetry]. Any error ends it, and
// leaves nothing.
//
// The replica's other methods wait for it to end, so its own goroutine must not call them.
type Tx struct{ tx *antidote.Tx }

// Begin starts an interactive transaction, which is rolled back if ctx ends first.
func (r *Replica) Begin(ctx context.Context, options TxOptions) (*Tx, error) {
	if err := r.Await(ctx, options.After); err != nil {
		return nil, err
	}
	tx, err := r.aql.Begin(ctx, options.ReadOnly)
	if err != nil {
		return nil, err
	}
	return &Tx{tx}, nil
}

// Exec runs statements, and returns the last one's outcome. Each statement takes
// as many of args as it has parameters, of the types that database/sql takes.
func (t *Tx) Exec(ctx context.Context, statements string, args ...any) (Outcome, error) {
	values, err := bind(args)
	if err != nil {
		t.Rollback()
		return Outcome{}, err
	}
	result, err := t.tx.Exec(ctx, statements, values)
	return outcomeOf(result), err
}

// Commit runs the hooks, and commits.
func (t *Tx) Commit(ctx context.Context) (Token, error) {
	token, err := t.tx.Commit(ctx)
	return Token(token), err
}

// Rollback ends the transaction. It does nothing to one that has ended.
func (t *Tx) Rollback() { t.tx.Rollback() }

// Transact runs work in a transaction, and commits unless work fails. Where an
// outcome that work had seen changes, work is called again.
func (r *Replica) Transact(ctx context.Context, options TxOptions, work func(*Tx) error) (Token, error) {
	if err := r.Await(ctx, options.After); err != nil {
		return "", err
	}
	token, err := r.aql.Transact(ctx, options.ReadOnly, func(tx *antidote.Tx) error { return work(&Tx{tx}) })
	return Token(token), err
}

// Exec is [Tx.Exec] in a transaction of its own.
func (r *Replica) Exec(ctx context.Context, statements string, args ...any) (Outcome, Token, error) {
	values, err := bind(args)
	if err != nil {
		return Outcome{}, "", err
	}
	result, token, err := r.aql.Exec(ctx, statements, values)
	return outcomeOf(result), Token(token), err
}

func bind(args []any) ([]value.Value, error) {
	values := make([]value.Value, len(args))
	for i, arg := range args {
		converted, err := driver.DefaultParameterConverter.ConvertValue(arg)
		if err != nil {
			return nil, fmt.Errorf("argument %d: %w", i+1, err)
		}
		switch v := converted.(type) {
		case int64:
			values[i] = value.OfInt(v)
		case float64:
			if !math.IsNaN(v) {
				values[i] = value.OfReal(v)
			}
		case bool:
			values[i] = value.OfBool(v)
		case string:
			values[i] = value.OfText(v)
		case []byte:
			if v != nil {
				values[i] = value.OfBlob(string(v))
			}
		case time.Time:
			values[i] = value.OfText(v.Format("2006-01-02 15:04:05.999999999-07:00"))
		}
	}
	return values, nil
}

func rowOf(columns []string, values []value.Value) Row {
	if values == nil {
		return nil
	}
	row := make(Row, len(values))
	for i, v := range values {
		row[i] = Field{columns[i], Value{v}}
	}
	return row
}

func outcomeOf(result antidote.Result) Outcome {
	outcome := Outcome{Columns: result.Columns, Rows: make([]Row, len(result.Rows)), Changed: result.Changed}
	for i, values := range result.Rows {
		outcome.Rows[i] = rowOf(result.Columns, values)
	}
	return outcome
}

// Scan copies a row's values, as [sql.Row.Scan] does, into pointers to int,
// int64, float64, bool, string or []byte, or into a [sql.Scanner] such as [sql.Null].
func (r Row) Scan(dest ...any) error {
	if len(dest) != len(r) {
		return fmt.Errorf("the row has %d columns, not %d", len(r), len(dest))
	}
	for i, f := range r {
		if err := scanValue(dest[i], f.Value.v); err != nil {
			return fmt.Errorf("column %q: %w", f.Column, err)
		}
	}
	return nil
}

func scanValue(dest any, v value.Value) error {
	switch dest := dest.(type) {
	case sql.Scanner:
		return dest.Scan(v.Go())
	case *int:
		return scanInto(dest, v)
	case *int64:
		return scanInto(dest, v)
	case *float64:
		return scanInto(dest, v)
	case *bool:
		return scanInto(dest, v)
	case *string:
		return scanInto(dest, v)
	case *[]byte:
		return scanInto(dest, v)
	default:
		return fmt.Errorf("cannot scan into %T", dest)
	}
}

func scanInto[T any](dest *T, v value.Value) error {
	var nullable sql.Null[T]
	if err := nullable.Scan(v.Go()); err != nil {
		return err
	}
	if _, blob := any(dest).(*[]byte); !nullable.Valid && !blob {
		return fmt.Errorf("cannot scan NULL into %T", dest)
	}
	*dest = nullable.V
	return nil
}
