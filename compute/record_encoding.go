package compute

import (
	"encoding/binary"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// A record is written as it differs from the one before it, which is mostly a neighbour in its table:
//
//	record = head [table] handle [count label*] [referenced] [by root into hidden-at folded-at]
//
// The head has the reason in three bits, then these.
const (
	isPlaced = 8 << iota
	isRemembered
	hasLabels
	isReferenced
	isTroubled
	isRestored
	isListed
	isOutdated
	inOtherTable
)

func openRecords(conn *sqlite.Conn) *paged.Map[Record] {
	return paged.NewMap(conn, recordTable, paged.Codec[Record]{Append: appendRecord, Read: new(recordReader).read})
}

// near returns what the label at a place is written against. Hashes are near to nothing.
func (r *Record) near(place int) label {
	if place < len(r.labels) && r.labels[place] > 0 {
		return r.labels[place]
	}
	return 0
}

func appendRecord(b []byte, r, before *Record) []byte {
	head := uint64(r.Reason)
	for i, bit := range [...]bool{
		r.Placed, r.Remembered, len(r.labels) > 0, r.referenced != 0, r.By != 0 || r.Into != 0 || r.hiddenAt > 1,
		r.Restored, r.Listed, r.Outdated, r.Table != before.Table,
	} {
		if bit {
			head |= isPlaced << i
		}
	}
	if b = binary.AppendUvarint(b, head); head&inOtherTable != 0 {
		b = binary.AppendUvarint(b, uint64(r.Table))
	}
	b = binary.AppendVarint(b, r.Handle-before.Handle)
	if head&hasLabels != 0 {
		b = binary.AppendUvarint(b, uint64(len(r.labels)))
		for i, l := range r.labels {
			b = binary.AppendVarint(b, int64(l-before.near(i)))
		}
	}
	if head&isReferenced != 0 {
		b = binary.BigEndian.AppendUint64(b, r.referenced)
	}
	if head&isTroubled != 0 {
		for _, n := range [...]int64{int64(r.By), int64(r.Root), int64(r.Into), int64(r.hiddenAt), int64(r.foldedAt)} {
			b = binary.AppendVarint(b, n)
		}
	}
	return b
}

// recordReader cuts the labels of many records from one allocation.
type recordReader struct{ spare []label }

func (d *recordReader) read(in *value.Reader, r, before *Record) {
	d.readAfter(in.Uint(), in, r, before)
}

func (d *recordReader) readAfter(head uint64, in *value.Reader, r, before *Record) {
	r.Reason, r.Placed, r.Remembered = Reason(head%isPlaced), head&isPlaced != 0, head&isRemembered != 0
	r.Restored, r.Listed, r.Outdated = head&isRestored != 0, head&isListed != 0, head&isOutdated != 0
	if r.Table = before.Table; head&inOtherTable != 0 {
		r.Table = int32(in.Uint())
	}
	r.Handle = before.Handle + in.Int()
	if head&hasLabels != 0 {
		n := in.Count()
		if n > len(d.spare) {
			d.spare = make([]label, max(n, 128))
		}
		r.labels, d.spare = d.spare[:n:n], d.spare[n:]
		for i := range r.labels {
			r.labels[i] = before.near(i) + label(in.Int())
		}
	}
	if head&isReferenced != 0 {
		r.referenced = in.Fixed()
	}
	if head&isTroubled != 0 {
		r.By, r.Root, r.Into, r.hiddenAt, r.foldedAt = Num(in.Int()), Num(in.Int()), Num(in.Int()), stage(in.Int()), stage(in.Int())
	} else if r.Reason == Deleted {
		r.hiddenAt = 1
	}
}
