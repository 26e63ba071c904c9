package mergetype

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/synql-go/synql/internal/value"
)

// page is a part of a sequence. Operations are numbered within a strand, which
// has one writer, and a page's key is its strand and its first number.
//
// A part costs far more than a typed letter, so a writer adds to its last page
// until that is full. That is safe only while no copy of the file writes under
// the same name. So an edit starts a strand of its own, named by its id, as long
// as that is cheap.
//
// An operation is a header (slot<<4 | length<<2 | kind), its target, an offset,
// any further length, and for a run its tag and bytes. Slot 0 is the base, 1 this
// strand, and the others are the strands that the page has named so far; the next
// free slot is followed by a new one.
type page struct {
	Part
	strand       string
	number       int
	start, count int      // of its operations in ops
	slots        []string // from slot 2
}

const (
	pageSize = 512 // bytes that an edit sends again, at most
	// A writer starts freeStrands strands, and after a pause one more for each
	// bytesPerStrand inserted. A restored backup comes after a pause.
	freeStrands    = 64
	bytesPerStrand = 64
	pause          = int64(time.Minute / time.Microsecond)

	numberSize  = 4
	shortLength = 3 // longer ones do not fit in the header
	baseSlot    = 0
	ownSlot     = 1
	namedSlots  = 2
)

// tagSize is how much of an edit's id a run carries. The tag tells equal runs
// of two edits at one place from the twins of one edit.
func tagSize(length int) int { return min(length+1, 6) }

// address names an operation on all replicas.
type address struct {
	op     int
	strand string
	number int
}

func (s *sequence) readPages(base string, parts []Part) {
	size := 0
	for _, p := range parts {
		if len(p.Key) == idSize+numberSize {
			number := int(binary.BigEndian.Uint32([]byte(p.Key[idSize:])) & (1<<30 - 1))
			s.pages = append(s.pages, page{Part: p, strand: p.Key[:idSize], number: number})
			size += min(len(p.Value.S), pageSize)
		}
	}
	s.ops = append(make([]op, 0, 1+size/6), op{length: len(base), data: base})
	targets := make([]address, 0, size/12)
	for i := range s.pages {
		targets = s.readPage(i, targets)
	}
	for _, t := range targets {
		if i, ok := s.find(t); ok && s.ops[i].kind != opDelete {
			s.ops[t.op].target = i
		} else {
			s.ops[t.op].offset = len(base) // a run that lost its place goes to the end
		}
	}
}

// readPage adds a page's operations, and returns targets with those added that
// lie in other pages.
func (s *sequence) readPage(i int, targets []address) []address {
	p := &s.pages[i]
	p.start = len(s.ops)
	end := -1
	if i+1 < len(s.pages) && s.pages[i+1].strand == p.strand {
		end = s.pages[i+1].number
	}
	for r := value.NewReader(p.Value.S); r.Len() > 0 && p.number+p.count != end; p.count++ {
		header := readInt(&r)
		o := op{kind: opKind(header & 3), length: header>>2&3 + 1}
		target := address{op: len(s.ops), strand: p.strand}
		switch slot := header>>4 - namedSlots; {
		case slot == baseSlot-namedSlots:
			target.strand = ""
		case slot == ownSlot-namedSlots:
			target.number = p.number + p.count - readInt(&r)
		case slot > len(p.slots):
			r.Fail()
		default:
			if slot == len(p.slots) {
				p.slots = append(p.slots, r.Bytes(idSize))
			}
			target.strand, target.number = p.slots[slot], readInt(&r)
		}
		if o.offset = readInt(&r); o.length > shortLength {
			o.length += readInt(&r)
		}
		if o.kind != opDelete {
			o.data = r.Bytes(uint64(tagSize(o.length) + o.length))
		}
		if r.Err() != nil || o.kind > opDelete || o.length <= 0 {
			break
		}
		if n := target.number - p.number; target.strand == p.strand && n >= 0 && n < p.count {
			o.target = p.start + n
		} else if target.strand != "" {
			targets = append(targets, target)
		}
		s.ops = append(s.ops, o)
	}
	return targets
}

// find returns the index in ops of the operation at a.
func (s *sequence) find(a address) (int, bool) {
	// The page before the first that starts after a. By hand, as this is the hot path.
	low, high := 0, len(s.pages)
	for low < high {
		mid := (low + high) / 2
		if p := &s.pages[mid]; p.strand == a.strand && p.number <= a.number || p.strand != a.strand && p.strand < a.strand {
			low = mid + 1
		} else {
			high = mid
		}
	}
	if low == 0 {
		return 0, false
	}
	p := &s.pages[low-1]
	n := a.number - p.number
	return p.start + n, p.strand == a.strand && n >= 0 && n < p.count
}

func (s *sequence) pageOf(i int) *page {
	at, _ := slices.BinarySearchFunc(s.pages, i, func(p page, i int) int { return cmp.Compare(p.start+p.count-1, i) })
	return &s.pages[at]
}

func (s *sequence) addressOf(i int) address {
	p := s.pageOf(i)
	return address{strand: p.strand, number: p.number + i - p.start}
}

// lastPage returns the page that writer wrote last, or nil.
func (s *sequence) lastPage(writer uint64) *page {
	var last *page
	for i := range s.pages {
		p := &s.pages[i]
		endsStrand := i+1 == len(s.pages) || s.pages[i+1].strand != p.strand
		if p.Writer == writer && endsStrand && (last == nil || p.Time > last.Time) {
			last = p
		}
	}
	return last
}

// write returns the page that holds an edit's operations.
func (s *sequence) write(ops []op, last *page, edit Edit) Part {
	var p page
	if last == nil || s.affordsStrand(last, edit) {
		p.strand = digest(string(edit.ID[:]), edit.writer())
		for slices.ContainsFunc(s.pages, func(o page) bool { return o.strand == p.strand }) {
			p.strand = digest(p.strand)
		}
	} else {
		p = *last
	}
	if last != nil {
		edit.Time = above(edit.Time, last.Time)
	}
	b := s.appendOps(p, ops)
	if len(b) > pageSize && p.count > 0 {
		p = page{strand: p.strand, number: p.number + p.count}
		b = s.appendOps(p, ops)
	}
	return edit.part(string(binary.BigEndian.AppendUint32([]byte(p.strand), uint32(p.number))), value.OfBlob(string(b)))
}

func (s *sequence) affordsStrand(last *page, edit Edit) bool {
	strands, allowed := 0, freeStrands
	for i := range s.pages {
		if p := &s.pages[i]; p.number == 0 && p.Writer == edit.Writer {
			strands++
		}
	}
	if edit.Time-last.Time > pause {
		inserted := 0
		for _, sp := range s.spans {
			inserted += sp.to - sp.from
		}
		allowed += inserted / bytesPerStrand
	}
	return strands < allowed
}

// appendOps returns p's value with ops added.
func (s *sequence) appendOps(p page, ops []op) []byte {
	b, slots := []byte(p.Value.S), slices.Clone(p.slots)
	for i, o := range ops {
		header := min(o.length-1, shortLength)<<2 | int(o.kind)
		if o.target == 0 {
			b = appendInt(b, baseSlot<<4|header)
		} else if target := s.addressOf(o.target); target.strand == p.strand {
			b = appendInt(appendInt(b, ownSlot<<4|header), p.number+p.count+i-target.number)
		} else if slot := slices.Index(slots, target.strand); slot >= 0 {
			b = appendInt(appendInt(b, (namedSlots+slot)<<4|header), target.number)
		} else {
			b = appendInt(append(appendInt(b, (namedSlots+len(slots))<<4|header), target.strand...), target.number)
			slots = append(slots, target.strand)
		}
		if b = appendInt(b, o.offset); o.length > shortLength {
			b = appendInt(b, o.length-shortLength-1)
		}
		b = append(b, o.data...)
	}
	return b
}
