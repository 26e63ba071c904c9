package antidote

import (
	"context"
	"crypto/rand"
	"crypto/sha3"
	"database/sql/driver"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"regexp"
	"sync"
	"time"

	modernc "modernc.org/sqlite"

	"github.com/synql-go/synql/antidote/holding"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// ids is the state of the id functions in one execution.
type ids struct {
	idSeed
	made    int
	drawn   map[string]int64 // by the statement in progress: each sequence's last number
	pending bool             // _synql_aql_sequences has numbers to publish
}

// idSeed is a transaction's, so that a replay makes the same ids again.
type idSeed struct {
	prefix string // of its unique ids
	secret string // of its random values
}

const (
	// sequenceSpace holds each sequence's last number.
	sequenceSpace = "aql-sequence"
	// functionPrefix keeps the id functions apart from the application's, since
	// the driver gives every function to every connection.
	functionPrefix = "_synql_"
)

func newIDSeed() idSeed {
	return idSeed{fmt.Sprintf("%011x%016x", time.Now().UnixMilli(), replicated.Random()), rand.Text()}
}

// callers has the execution of each statement that is calling an id function.
var callers sync.Map

func init() {
	register := func(name string, arguments int, function func(*execution, []driver.Value) (driver.Value, error)) {
		modernc.MustRegisterScalarFunction(functionPrefix+name, -1, func(_ *modernc.FunctionContext, args []driver.Value) (driver.Value, error) {
			if len(args) != arguments+1 {
				return nil, fmt.Errorf("wrong number of arguments to function %s()", name)
			}
			caller, _ := args[0].(int64)
			if r, ok := callers.Load(caller); ok {
				return function(r.(*execution), args[1:])
			}
			return nil, fmt.Errorf("%s() works only in an AQL statement, and not in a view or a trigger", name)
		})
	}
	register(language.UniqueID, 0, (*execution).uniqueID)
	register(language.SequentialID, 1, (*execution).sequentialID)
	register(language.Random, 0, func(r *execution, _ []driver.Value) (driver.Value, error) {
		return max(int64(binary.BigEndian.Uint64(r.randomBytes(8))), -math.MaxInt64), nil // abs() must not overflow
	})
	register(language.RandomBlob, 1, func(r *execution, args []driver.Value) (driver.Value, error) {
		n, _ := args[0].(int64)
		return r.randomBytes(int(min(max(n, 1), math.MaxUint16))), nil
	})
}

var renamedCall = regexp.MustCompile(functionPrefix + `((?:\w+_id|random|randomblob)\()\d+(, )?`)

// withIDs runs a statement, in which the id functions may be called.
func (r *execution) withIDs(ctx context.Context, s *language.Statement, args []value.Value) (Result, error) {
	if clear(r.ids.drawn); !s.UsesIDs {
		return r.Conn.Run(ctx, s.Text, args)
	}
	caller := int64(0) // the lowest that is free, so that the text stays the same and prepared
	for ; ; caller++ {
		if _, taken := callers.LoadOrStore(caller, r); !taken {
			break
		}
	}
	defer callers.Delete(caller)
	result, err := r.Conn.Run(ctx, s.WithIDs(functionPrefix, caller), args)
	for i, column := range result.Columns {
		result.Columns[i] = renamedCall.ReplaceAllString(column, "$1")
	}
	return result, err
}

func (r *execution) uniqueID([]driver.Value) (driver.Value, error) {
	r.ids.made++
	return fmt.Sprintf("%s-%06x", r.ids.prefix, r.ids.made), nil
}

func (r *execution) randomBytes(n int) []byte {
	r.ids.made++
	return sha3.SumSHAKE128(fmt.Append(nil, r.ids.secret, r.ids.made), n)
}

func (r *execution) sequentialID(args []driver.Value) (driver.Value, error) {
	name, ok := args[0].(string)
	switch {
	case !ok:
		return nil, errors.New("sequential_id() takes the name of a sequence")
	case r.IsReader():
		return nil, holding.ErrReader
	case r.ids.drawn == nil:
		r.ids.drawn = map[string]int64{}
	}
	if r.ids.drawn[name] == 0 {
		if r.ids.drawn[name] = r.State.Register(sequenceSpace, name).N; r.ids.pending {
			r.ids.drawn[name] = max(r.ids.drawn[name], r.Conn.Int("SELECT last FROM _synql_aql_sequences WHERE name = ?", value.OfBlob(name)))
		}
	}
	r.ids.drawn[name]++
	return r.ids.drawn[name], nil
}

// countSequences records what the last statement drew, where ROLLBACK TO
// takes it back, and returns the locks that it lacked for that.
func (r *execution) countSequences() (needs []reservation.Need) {
	for name, last := range r.ids.drawn {
		lock := "sequence " + name
		if r.Replica().Held(lock)&reservation.Exclusive == 0 || !r.Active() {
			needs = append(needs, reservation.Need{Name: lock, Mode: reservation.Exclusive})
			continue
		}
		r.ids.pending = true
		r.Conn.Exec("REPLACE INTO _synql_aql_sequences VALUES (?, ?)", value.OfBlob(name), value.OfInt(last))
	}
	return needs
}

func (r *execution) publishSequences() {
	if !r.ids.pending {
		return
	}
	for row := range r.Conn.Rows("SELECT name, last FROM _synql_aql_sequences") {
		r.State.SetRegister(sequenceSpace, row.Text(0), row.Value(1))
	}
	r.Conn.Exec("DELETE FROM _synql_aql_sequences")
}
