package replicated

import (
	"math/bits"
	"sync"

	"github.com/synql-go/synql/internal/value"
)

// A large seal or merge walks the blocks in order. Other goroutines pack those behind
// it and unpack those ahead of it. They touch nothing but what they were given.

var packers = sync.Pool{New: func() any { return new(packer) }}

func withPacker(work func(*packer)) {
	p, _ := packers.Get().(*packer)
	defer packers.Put(p)
	work(p)
}

type packing struct {
	done sync.WaitGroup
	pack []byte
}

func beginPacking(b *block) *packing {
	job, bodies := &packing{}, b.bodies
	for rest := b.large; rest != 0; rest &= rest - 1 {
		bodies[bits.TrailingZeros64(rest)] = ""
	}
	job.done.Go(func() { withPacker(func(p *packer) { job.pack = p.pack(&bodies) }) })
	return job
}

// wait returns the pack, which is empty if the block has nothing for one.
func (job *packing) wait() []byte {
	job.done.Wait()
	return job.pack
}

type unpacking struct {
	done   sync.WaitGroup
	bodies [blockSize]string
	err    error
}

func (job *unpacking) run(pack string) {
	if pack != "" {
		withPacker(func(p *packer) { job.err = p.unpack(pack, &job.bodies) })
	}
}

// ahead has the packs that a walk is about to need. It holds until the next flush.
type ahead struct {
	jobs   map[Num]*unpacking
	last   Num
	streak int
}

// A walk is so many blocks in a row, and so many are then unpacked ahead of it.
const walkStreak, walkLead = 3, 8

// take returns a block's pack, unpacked.
func (a *ahead) take(s *blocks, number Num) *unpacking {
	read := func(number Num) string {
		return s.conn.Value("SELECT data FROM _synql_pack WHERE block = ?", value.OfInt(int64(number))).S
	}
	job := a.jobs[number]
	if delete(a.jobs, number); number != a.last+1 {
		a.streak = 0
	}
	if a.last, a.streak = number, a.streak+1; a.streak == walkStreak {
		a.jobs = map[Num]*unpacking{}
	}
	for next := number + 1; a.streak >= walkStreak && next <= number+walkLead; next++ {
		if a.jobs[next] == nil {
			later, pack := &unpacking{}, read(next)
			later.done.Go(func() { later.run(pack) })
			a.jobs[next] = later
		}
	}
	if job == nil {
		job = &unpacking{}
		job.run(read(number))
	}
	job.done.Wait()
	return job
}
