package show

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
)

const (
	barDelay  = 300 * time.Millisecond // work that ends sooner shows no bar
	barWidth  = 40
	barRedraw = 120 * time.Millisecond
)

// A Progress is one line that follows some work, on a terminal only. What is
// written to it appears above that line. It is safe for concurrent use.
type Progress struct {
	// Total is 0 while it is not known, and there is then no bar in the line.
	Done, Total atomic.Int64

	out     io.Writer
	began   time.Time
	timer   *time.Timer
	caption atomic.Pointer[string]

	mu      sync.Mutex
	stopped bool
	bars    *mpb.Progress // nil unless the line is on the screen
	bar     *mpb.Bar
}

// StartProgress begins a line that counts whatever its caption says.
func StartProgress(out io.Writer, caption string) *Progress {
	return start(out, caption, func(p *Progress) string {
		if total := p.Total.Load(); total > 0 {
			return fmt.Sprintf("%3d%%", min(100*p.Done.Load()/total, 100))
		}
		return time.Since(p.began).Truncate(time.Second).String()
	})
}

// StartTransfer begins a line that counts bytes.
func StartTransfer(out io.Writer, caption string) *Progress {
	return start(out, caption, func(p *Progress) string {
		done, total := p.Done.Load(), p.Total.Load()
		rate := float64(done) / time.Since(p.began).Seconds()
		if total <= 0 || rate < 1 {
			return fmt.Sprintf("%s  %s/s", Bytes(done), Bytes(int64(rate)))
		}
		left := time.Duration(min(float64(max(total-done, 0))/rate, 1e9)) * time.Second
		return fmt.Sprintf("%7s of %s  %7s/s  %3s left", Bytes(done), Bytes(total), Bytes(int64(rate)), left)
	})
}

func start(out io.Writer, caption string, figures func(*Progress) string) *Progress {
	p := &Progress{out: out, began: time.Now()}
	p.Caption(caption)
	if IsTerminal(out) {
		p.timer = time.AfterFunc(barDelay, func() { p.appear(figures) })
	}
	return p
}

func (p *Progress) appear(figures func(*Progress) string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stopped {
		return
	}
	follow := func(style mpb.BarFiller) mpb.BarFiller {
		return mpb.BarFillerFunc(func(w io.Writer, s decor.Statistics) error {
			if s.Total = p.Total.Load(); s.Total <= 0 {
				return nil
			}
			s.Current = min(p.Done.Load(), s.Total)
			return style.Fill(w, s)
		})
	}
	p.bars = mpb.New(mpb.WithOutput(p.out), mpb.WithWidth(barWidth), mpb.WithRefreshRate(barRedraw))
	p.bar = p.bars.New(0, mpb.BarStyle().Padding(" "), mpb.BarFillerMiddleware(follow),
		mpb.PrependDecorators(decor.Any(func(decor.Statistics) string { return *p.caption.Load() })),
		mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return figures(p) })))
}

// Visible reports whether anybody sees the line.
func (p *Progress) Visible() bool { return p.timer != nil }

// Caption replaces the words at the start of the line.
func (p *Progress) Caption(caption string) {
	caption = Line(caption)
	p.caption.Store(&caption)
}

// Write takes whole lines.
func (p *Progress) Write(lines []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bars != nil {
		return p.bars.Write(lines)
	}
	return p.out.Write(lines)
}

// Beside returns a writer to w whose lines do not run into the progress line.
func (p *Progress) Beside(w io.Writer) io.Writer {
	if p.Visible() && IsTerminal(w) {
		return p
	}
	return w
}

// Stop takes the line off the screen. It may be called again.
func (p *Progress) Stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopped = true
	if p.timer != nil {
		p.timer.Stop()
	}
	if p.bars != nil {
		p.bar.Abort(true)
		p.bars.Wait()
		p.bars = nil
	}
}
