package replicated

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// job is work that any goroutine may do, once.
type job struct {
	work  func(*packer)
	taken atomic.Bool
	done  sync.WaitGroup
}

var packers = sync.Pool{New: func() any { return new(packer) }}

// try does the job, unless another goroutine has taken it.
func (j *job) try() {
	if j.taken.CompareAndSwap(false, true) {
		p, _ := packers.Get().(*packer)
		j.work(p)
		packers.Put(p)
		j.work = nil
		j.done.Done()
	}
}

// finish returns when the job is done. It does not wait for the crew to come to it.
func (j *job) finish() {
	j.try()
	j.done.Wait()
}

// crew does jobs on the cores that transactions leave free. Its goroutines end when there is nothing to do.
type crew struct {
	mu      sync.Mutex
	queues  [2][]*job // by urgency
	working int
}

type urgency int

const (
	awaited urgency = iota // a walk is about to need it
	atFlush
)

// shift is how many jobs are worth waking a core for.
const shift = 8

var spareCores crew

func (c *crew) offer(u urgency, j *job, work func(*packer)) {
	j.work = work
	j.done.Add(1)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queues[u] = append(c.queues[u], j)
	if len(c.queues[awaited])+len(c.queues[atFlush]) >= shift*(c.working+1) && c.working < max(1, runtime.GOMAXPROCS(0)-1) {
		c.working++
		go func() {
			for j := c.next(); j != nil; j = c.next() {
				j.try()
				runtime.Gosched() // the transactions go first
			}
		}()
	}
}

// next returns nil to a goroutine that is to end.
func (c *crew) next() *job {
	c.mu.Lock()
	defer c.mu.Unlock()
	for u, queue := range &c.queues {
		if len(queue) > 0 {
			j := queue[0]
			queue[0], c.queues[u] = nil, queue[1:]
			return j
		}
	}
	c.working--
	return nil
}
