package cli

import (
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// progress draws a bar on a terminal.
type progress struct {
	w        io.Writer
	terminal bool
	start    time.Time

	mu   sync.Mutex
	task string
	bar  *progressbar.ProgressBar
}

// progressAfter keeps the bar away from work that is over before it can be read.
const progressAfter = 300 * time.Millisecond

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func newProgress(w io.Writer) *progress {
	return &progress{w: w, terminal: isTerminal(w), start: time.Now()}
}

func (p *progress) report(task string, done, total int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.start) < progressAfter || total == 0 && p.task == "sending" {
		return // in a sync of two files, both ends report one transfer
	}
	if p.bar == nil || task != p.task {
		p.clear()
		if total == 0 {
			total = -1
		}
		p.task, p.bar = task, progressbar.NewOptions64(total, progressbar.OptionSetWriter(p.w), progressbar.OptionSetDescription(task),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionShowBytes(total < 0),
			progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionClearOnFinish())
	}
	_ = p.bar.Set64(done) // a bar that cannot be drawn is no failure
}

func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
	p.bar, p.task = nil, ""
}

func (p *progress) finish() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clear()
}
