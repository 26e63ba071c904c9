package replicated

import (
	"sync/atomic"
	"time"
)

// freshPacks is the blocks that a large flush has just packed, by number. The export that mostly follows
// need not unpack them. It compares each pack with its own file's, so whose they were does not matter.
type freshPacks map[Num]*packing

var lastPacked atomic.Pointer[freshPacks]

// They are kept if there are so many, and for so long.
const (
	minFresh  = 16
	freshLife = 500 * time.Millisecond
)

func keepFresh(blocks []*block) {
	if len(blocks) < minFresh {
		return
	}
	fresh := freshPacks{}
	for _, b := range blocks {
		fresh[b.number] = b.packing
	}
	lastPacked.Store(&fresh)
	time.AfterFunc(freshLife, func() { lastPacked.Store(nil) })
}

// takeFresh gives them to one export only.
func takeFresh() freshPacks {
	if fresh := lastPacked.Swap(nil); fresh != nil {
		return *fresh
	}
	return nil
}

// unpacked returns the bodies of a pack, or nil. It gives each once.
func (f freshPacks) unpacked(number Num, pack string) *[blockSize]string {
	j := f[number]
	if delete(f, number); j == nil || string(j.pack) != pack {
		return nil
	}
	return &j.bodies
}
