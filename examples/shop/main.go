// Command shop sells a limited stock from three DCs and an offline till, through
// a partition, and never oversells. It uses libp2p on loopback and a temporary
// folder, which it removes.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/synql-go/synql"
)

// The CHECK on an ADDITIVE column is all that it takes: each replica can sell
// as many as it has rights to, and asks the others for more.
const schema = `
CREATE UPDATE_WINS TABLE product (sku TEXT PRIMARY KEY, stock INT ADDITIVE CHECK (stock >= 0));
CREATE UPDATE_WINS TABLE sale (
	id TEXT PRIMARY KEY,
	sku TEXT LWW FOREIGN KEY UPDATE_WINS REFERENCES product (sku),
	seller TEXT LWW);
INSERT INTO product VALUES ('lamp', 30);`

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) (err error) {
	folder, err := os.MkdirTemp("", "synql-shop-")
	if err != nil {
		return err
	}
	s := &shop{folder: folder}
	defer func() { err = errors.Join(err, s.close(), os.RemoveAll(folder)) }()
	if err := s.open(ctx); err != nil {
		return err
	}
	for _, act := range []func(*shop, context.Context) error{(*shop).prepare, (*shop).partition, (*shop).heal, (*shop).report} {
		if err := act(s, ctx); err != nil {
			return err
		}
	}
	return nil
}

func (s *shop) prepare(ctx context.Context) error {
	fmt.Println("There are 30 lamps. The till reserves 5 to take to a market.")
	if _, _, err := s.till.Exec(ctx, "RESERVE 5 OF product (stock) WHERE sku = 'lamp'"); err != nil {
		return err
	}
	// Serving DCs even out their rights unasked. This only makes the story the same each time.
	_, _, err := s.tokyo.Exec(ctx, "RESERVE 10 OF product (stock) WHERE sku = 'lamp'")
	if err == nil {
		_, _, err = s.oslo.Exec(ctx, "RESERVE 15 OF product (stock) WHERE sku = 'lamp'")
	}
	return err
}

func (s *shop) partition(ctx context.Context) error {
	fmt.Println("\nThe till is offline, and tokyo is cut off with the rights to 10.")
	if err := s.tokyo.cutOff(); err != nil {
		return err
	}
	if _, _, err := s.oslo.Exec(ctx, "RELEASE ALL"); err != nil {
		return err
	}
	return errors.Join(s.till.sell(ctx, 3), s.tokyo.sell(ctx, 6), s.oslo.sell(ctx, 4), s.lisbon.sell(ctx, 20))
}

func (s *shop) heal(ctx context.Context) error {
	fmt.Println("\nThe partition heals, and the till gives back what it has not sold.")
	if err := s.tokyo.serve(ctx); err != nil {
		return err
	}
	for _, back := range []*site{s.tokyo, s.till} {
		if _, _, err := back.Exec(ctx, "RELEASE ALL"); err != nil {
			return err
		}
		if _, err := back.Sync(ctx, ""); err != nil {
			return err
		}
	}
	return s.oslo.sell(ctx, 20)
}

// sell serves customers, who each want one lamp, up to the first refusal.
func (at *site) sell(ctx context.Context, customers int) error {
	for sold := range customers {
		_, _, err := at.Exec(ctx, `
			UPDATE product SET stock = stock - 1 WHERE sku = 'lamp';
			INSERT INTO sale VALUES (unique_id(), 'lamp', ?)`, at.name)
		switch {
		case errors.Is(err, synql.ErrRetry):
			fmt.Printf("  %s sells %d, and says to try later: the other rights are out of reach\n", at.name, sold)
			return nil
		case errors.Is(err, synql.ErrConstraint):
			fmt.Printf("  %s sells %d, and is sold out\n", at.name, sold)
			return nil
		case err != nil:
			return err
		}
	}
	fmt.Printf("  %s sells %d\n", at.name, customers)
	return nil
}

func (s *shop) report(ctx context.Context) error {
	fmt.Println("\nAfter a sync:")
	for _, at := range s.sites {
		if _, err := at.Sync(ctx, ""); err != nil {
			return err
		}
		var sold, left int
		if err := at.DB().QueryRowContext(ctx, "SELECT (SELECT count(*) FROM sale), stock FROM product").Scan(&sold, &left); err != nil {
			return err
		}
		fmt.Printf("  %s counts %d sold and %d left\n", at.name, sold, left)
	}
	return nil
}
