package replicated

import (
	"math/bits"

	"github.com/synql-go/synql/internal/value"
)

// A large seal or merge walks the blocks in order. The crew packs those behind
// it and unpacks those ahead of it. It touches nothing but what it was given.

type packing struct {
	job
	bodies [blockSize]string
	pack   []byte // empty if the block has nothing for one
}

func beginPacking(b *block) *packing {
	j := &packing{bodies: b.bodies}
	for rest := b.large; rest != 0; rest &= rest - 1 {
		j.bodies[bits.TrailingZeros64(rest)] = ""
	}
	spareCores.offer(atFlush, &j.job, func(p *packer) { j.pack = p.pack(&j.bodies) })
	return j
}

type unpacking struct {
	job
	bodies [blockSize]string
	err    error
}

func beginUnpacking(pack string) *unpacking {
	j := &unpacking{}
	spareCores.offer(awaited, &j.job, func(p *packer) {
		if pack != "" {
			j.err = p.unpack(pack, &j.bodies)
		}
	})
	return j
}

// ahead has the packs that a walk is about to need. It holds until the next flush.
type ahead struct {
	jobs   map[Num]*unpacking
	fresh  freshPacks
	last   Num
	streak int
}

// A walk is so many blocks in a row, and at least so many are then unpacked ahead of it.
const walkStreak, walkLead = 3, 8

// take returns a block's pack, unpacked.
func (a *ahead) take(s *blocks, number Num) *unpacking {
	begin := func(number Num) *unpacking {
		pack := s.conn.Value("SELECT data FROM _synql_pack WHERE block = ?", value.OfInt(int64(number))).S
		if bodies := a.fresh.unpacked(number, pack); bodies != nil {
			j := &unpacking{bodies: *bodies}
			j.taken.Store(true)
			return j
		}
		return beginUnpacking(pack)
	}
	j := a.jobs[number]
	if j == nil {
		j = begin(number)
	}
	if delete(a.jobs, number); number != a.last+1 {
		a.streak = 0
	}
	if a.last, a.streak = number, a.streak+1; a.streak == walkStreak {
		a.jobs = map[Num]*unpacking{}
	}
	if a.streak >= walkStreak && len(a.jobs) < walkLead {
		for next := number + 1; next <= number+walkLead+shift; next++ {
			if a.jobs[next] == nil {
				a.jobs[next] = begin(next)
			}
		}
	}
	j.finish()
	return j
}
