package dashboard_test

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/strew/strew/internal/test/installed"
)

var pictures = flag.String("pictures", "", "save a screenshot of every page in this `folder`")

const browserTimeout = 2 * time.Minute

// A browser is headless Chromium with one tab. Its methods end the test on an error.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(installed.Program(t, "chromium")), chromedp.DisableGPU, chromedp.StartTimeout(browserTimeout),
		// It is to reach the dashboard and nothing else.
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-sync", true),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-domain-reliability", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	ctx, endProcess := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	ctx, endTab := chromedp.NewContext(ctx)
	t.Cleanup(func() {
		_ = chromedp.Cancel(ctx) // lets it end its helpers
		endTab()
		endProcess()
	})
	if err := chromedp.Do(ctx); err != nil {
		t.Fatal(err)
	}
	return browser{t, ctx}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, browserTimeout)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// script is fmt.Sprintf with each text as a JavaScript string.
func script(format string, texts ...string) string {
	var quoted []any
	for _, text := range texts {
		literal, _ := json.Marshal(text) // a string always has a JSON form
		quoted = append(quoted, literal)
	}
	return fmt.Sprintf(format, quoted...)
}

func (b browser) text(expression string) string {
	b.t.Helper()
	return must(chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")")))(b.t)
}

// await returns once an expression is true. It outlasts a navigation.
func (b browser) await(expression string) {
	b.t.Helper()
	for deadline := time.Now().Add(browserTimeout); ; time.Sleep(50 * time.Millisecond) {
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		if err == nil && holds {
			return
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("it never came true that %s (%v); the page says:\n%s", expression, err, b.text("document.body.innerText"))
		}
	}
}

// see returns once an element has some text in it.
func (b browser) see(selector, text string) {
	b.t.Helper()
	b.await(script("document.querySelector(%s)?.textContent.includes(%s)", selector, text))
}

// press uses a control by the keyboard.
func (b browser) press(selector string) {
	b.t.Helper()
	b.await(script("document.querySelector(%s)", selector))
	b.text(script("document.querySelector(%s).focus()", selector))
	b.do(chromedp.KeyEvent("\r"))
}

// fill types over a field.
func (b browser) fill(selector, text string) {
	b.t.Helper()
	b.text(script("(field => (field.focus(), field.select()))(document.querySelector(%s))", selector))
	b.do(chromedp.KeyEvent(text))
}

// lookOver checks that the page fits a narrow screen and a wide one.
func (b browser) lookOver(page string) {
	b.t.Helper()
	for _, screen := range []struct {
		name, colours string
		width         int64
	}{{"narrow", "dark", 340}, {"wide", "light", 1180}} {
		must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{
			{Name: "prefers-color-scheme", Value: screen.colours}, {Name: "prefers-reduced-motion", Value: "reduce"},
		}}))(b.t)
		b.do(chromedp.EmulateViewport(screen.width, 600))
		b.await(fmt.Sprint("innerWidth == ", screen.width))
		if b.text("document.documentElement.scrollWidth > innerWidth") != "false" {
			b.t.Errorf("the %s page scrolls sideways on a %s screen", page, screen.name)
		}
		if *pictures != "" {
			picture := must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100)))(b.t)
			if err := os.WriteFile(filepath.Join(*pictures, page+"-"+screen.name+".png"), picture, 0o644); err != nil {
				b.t.Fatal(err)
			}
		}
	}
}
