package synql_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/synql-go/synql"
)

// bank makes two replicas of an AQL table. The first holds all locks and rights.
func bank(ctx context.Context) (first, second *synql.Replica, firstPath string, remove func()) {
	folder, keys := scratch()
	firstPath, secondPath := filepath.Join(folder, "desktop.db"), filepath.Join(folder, "laptop.db")
	must(synql.Init(ctx, firstPath, synql.InitOptions{}, keys))
	first = must(synql.Open(firstPath, keys))
	_, _, err := first.Exec(ctx, `
		CREATE UPDATE_WINS TABLE account (owner TEXT PRIMARY KEY, balance INT ADDITIVE CHECK (balance >= 0));
		INSERT INTO account VALUES ('rent', 100), ('savings', 0)`)
	done(err)
	done(synql.Clone(ctx, firstPath, secondPath, synql.CloneOptions{}, keys))
	second = must(synql.Open(secondPath, keys, synql.WithServeWait(0)))
	return first, second, firstPath, func() { done(errors.Join(first.Close(), second.Close(), os.RemoveAll(folder))) }
}

// A refusal says whether it is worth trying again.
func ExampleReplica_Exec() {
	ctx := context.Background()
	desktop, laptop, _, remove := bank(ctx)
	defer remove()
	const withdraw = "UPDATE account SET balance = balance - ? WHERE owner = 'rent' RETURNING balance"

	outcome, _, err := desktop.Exec(ctx, withdraw, 30)
	fmt.Println(outcome.Rows, err)
	_, _, err = desktop.Exec(ctx, withdraw, 500)
	fmt.Println("overdrawn:", errors.Is(err, synql.ErrConstraint))
	_, _, err = laptop.Exec(ctx, withdraw, 30) // the desktop has the rights, and is not serving
	fmt.Println("try later:", errors.Is(err, synql.ErrRetry))
	// Output:
	// [(balance=70)] <nil>
	// overdrawn: true
	// try later: true
}

// Half of one account moves to another.
func ExampleReplica_Transact() {
	ctx := context.Background()
	desktop, _, _, remove := bank(ctx)
	defer remove()

	var half int
	must(desktop.Transact(ctx, synql.TxOptions{}, func(tx *synql.Tx) error {
		read, err := tx.Exec(ctx, "SELECT balance / 2 FROM account WHERE owner = 'rent'")
		if err != nil {
			return err
		}
		if err := read.Rows[0].Scan(&half); err != nil {
			return err
		}
		_, err = tx.Exec(ctx, "UPDATE account SET balance = balance + iif(owner = 'rent', -?1, ?1)", half)
		return err
	}))
	fmt.Println("moved", half)
	// Output: moved 50
}

// A token lets a user read their own write on another replica.
func ExampleReplica_Begin() {
	ctx := context.Background()
	desktop, laptop, desktopPath, remove := bank(ctx)
	defer remove()
	_, token, err := desktop.Exec(ctx, "UPDATE account SET balance = balance + 5 WHERE owner = 'savings'")
	done(err)

	brief, cancel := context.WithTimeout(ctx, 10*time.Millisecond)
	defer cancel()
	_, err = laptop.Begin(brief, synql.TxOptions{After: token})
	fmt.Println("not here yet:", errors.Is(err, synql.ErrRetry))

	must(laptop.Pull(ctx, desktopPath))
	tx := must(laptop.Begin(ctx, synql.TxOptions{After: token, ReadOnly: true}))
	defer tx.Rollback()
	fmt.Println(must(tx.Exec(ctx, "SELECT balance FROM account WHERE owner = 'savings'")).Rows)
	// Output:
	// not here yet: true
	// [(balance=5)]
}

// One hook refuses to close an account, and another reports what was committed.
func ExampleReplica_BeforeCommit() {
	ctx := context.Background()
	desktop, _, _, remove := bank(ctx)
	defer remove()
	errKept := errors.New("accounts are never closed")
	desktop.BeforeCommit("account", func(_ context.Context, _ *synql.Tx, writes []synql.Write) error {
		for _, write := range writes {
			if write.New == nil {
				return errKept
			}
		}
		return nil
	})
	desktop.AfterCommit("account", func(_ synql.Token, writes []synql.Write) {
		fmt.Println(writes[0].Old, "became", writes[0].New)
	})

	for _, statement := range []string{"DELETE FROM account", "UPDATE account SET balance = 7 WHERE owner = 'savings'"} {
		if _, _, err := desktop.Exec(ctx, statement); err != nil {
			fmt.Println(err)
		}
	}
	// Output:
	// accounts are never closed
	// (owner="savings", balance=0) became (owner="savings", balance=7)
}
