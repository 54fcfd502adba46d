package dashboard_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

// TestInChromium uses every page by the keyboard alone.
func TestInChromium(t *testing.T) {
	tier.OnlyThorough(t)
	t.Parallel()
	b := newBrowser(t)
	names := []string{hostile, strings.Repeat("long", 60)}
	for i := range 10 {
		names = append(names, fmt.Sprintf("photos/%d.jpg", 1001+i))
	}
	c, bucket := launch(t, localcluster.Options{Nodes: 7, Goal: plan.Goal{Target: 0.9999}, NodeFlags: []string{"--away=1s", "--sweep=500ms"}}, names...)
	s := serve(t, c.ConfigFile())

	b.do(chromedp.Navigate(s.origin))
	b.see("#trouble", "needs the token")
	b.do(chromedp.Navigate("about:blank"))

	// A violation of the policy is an error on the console too.
	listening, stopListening := context.WithCancel(b.ctx)
	console, heard := chromedp.Console(listening), make(chan []string, 1)
	go func() {
		var errors []string
		for message, err := range console {
			if err == nil && (message.Type == "error" || message.Type == chromedp.ConsoleException) {
				errors = append(errors, message.Text)
			}
		}
		heard <- errors
	}()
	defer func() {
		stopListening()
		if errors := <-heard; len(errors) > 0 {
			t.Errorf("the console has errors: %q", errors)
		}
	}()

	b.do(chromedp.Navigate(s.url))
	b.see("#health", "Healthy")
	b.see("#bucket-default", "meets its target of 99.99%")
	if address := b.text("location.href"); strings.Contains(address, s.token) {
		t.Errorf("the token stays in the address %s", address)
	}
	b.lookOver("cluster")

	namesStayText(b)
	killAndHeal(b, bucket)
	pauseAndWipe(b, c)
	replan(b)
	for _, name := range names {
		var got strings.Builder
		if must(bucket.Get(t.Context(), name, &got, client.GetOptions{}))(t); got.String() != contentOf(name) {
			t.Errorf("%q has changed", name)
		}
	}
}

func namesStayText(b browser) {
	inert := func() {
		if b.text("document.querySelectorAll('main img, #run').length") != "0" {
			b.t.Fatal("a name was taken for HTML")
		}
	}
	b.press("nav [href='/objects']")
	b.see("td.name", hostile)
	inert()
	b.lookOver("objects")
	b.press("td.name a")
	b.see("h1", hostile)
	b.see(".facts", "<i>"+hostile)
	b.see("#health", "Healthy")
	inert()
}

func killAndHeal(b browser, bucket *client.Bucket) {
	const name = "photos/1001.jpg"
	before := must(bucket.Stat(b.t.Context(), name))(b.t)
	victim := before.Holders[slices.IndexFunc(before.Holders, func(n string) bool { return slices.Contains(before.Replicas, n) })]
	openObject := func() {
		b.press("nav [href='/objects']")
		b.press("a[href$='1001.jpg']")
		b.see("h1", name)
	}

	b.press("nav [href='/']")
	b.press("[aria-label='Kill " + victim + "']")
	b.see("#node-"+victim+" .bad", "")
	b.see("#health", "Degraded")
	b.see("#bucket-default .margin", "Survives 1 more failure")
	if focused := b.text("document.activeElement.ariaLabel"); focused != "Start "+victim {
		b.t.Errorf("the focus has gone to %s", focused)
	}
	b.lookOver("cluster-degraded")

	// The seat moves while its holder is still dead. Its replica waits for it.
	openObject()
	if *pictures != "" {
		b.lookOver("object-degraded")
	}
	b.await(script("document.querySelectorAll('.seats .card.good').length == %s", fmt.Sprint(len(before.Holders))))
	b.see("#health", "Degraded")
	if after := must(bucket.Stat(b.t.Context(), name))(b.t); slices.Contains(after.Holders, victim) {
		b.t.Errorf("the page shows whole seats, and %s is still among the holders %v", victim, after.Holders)
	}
	b.lookOver("object")

	b.press("nav [href='/']")
	b.press("[aria-label='Start " + victim + "']")
	b.see("#health", "Healthy")
	b.see("#bucket-default .margin", "Survives 2 more failures")
	b.see("#repair", "Nothing")
	b.see("#events", "Bucket default is healthy")
}

func pauseAndWipe(b browser, c *localcluster.Cluster) {
	pid := func() int { return must(c.List())(b.t)[0].PID }
	first := pid()
	b.press("[aria-label='Pause node1']")
	b.press("[aria-label='Resume node1']")
	b.see("#events", "node1: resume")

	b.press("[aria-label='Wipe node1']")
	b.see("dialog[open]", "Delete all that node1 holds")
	b.do(chromedp.KeyEvent("\r")) // the focus starts on Cancel
	b.await("!document.querySelector('dialog[open]')")
	b.see("#health", "Healthy")
	if pid() != first {
		b.t.Fatal("the node was wiped without a yes")
	}

	const epoch = `Number(document.querySelector('.heading').textContent.match(/Epoch (\d+)/)[1])`
	before := b.text(epoch)
	// A question that is asked before the browser has told of the last one's end gets its own answer.
	b.text(`["[aria-label='Wipe node2']", "dialog [autofocus]", "[aria-label='Wipe node1']"].map((s) => document.querySelector(s).click())`)
	b.press("dialog[open] .danger")
	b.see("#events", "node1: wipe")
	if pid() == first {
		b.t.Error("the node was not wiped")
	}
	if events := b.text("document.querySelector('#events').textContent"); strings.Contains(events, "node2: wipe") {
		b.t.Error("the yes was taken for a question that had been cancelled")
	}
	if err := c.AwaitReady(b.t.Context()); err != nil {
		b.t.Fatal(err)
	}
	// The node came back under a new epoch, which tells this health from that before the wipe.
	b.await(epoch + " > " + before + " && document.querySelector('#health').textContent == 'Healthy'")
}

func replan(b browser) {
	const curve = "document.querySelector('.figure .c0')?.getAttribute('d')"
	b.press("nav [href='/planner']")
	b.see("#command", "--nodes 7 --p 99% --target 99.99%")
	b.see("#outcome", "disperse 4 of 6")
	first := b.text(curve)

	b.fill("#nodes", "12")
	b.see("#command", "--nodes 12 ")
	b.see("#outcome", "disperse 7 of 9")
	if b.text(curve) == first {
		b.t.Error("the curve has not moved")
	}
	b.text("document.querySelector('[data-for=p]').focus()")
	b.do(chromedp.KeyEvent(kb.ArrowLeft))
	b.see("#command", "--p 98% ")
	b.lookOver("planner")

	b.fill("#p", "<b>")
	b.see("#outcome", "strictly between 0 and 1")
	b.await("document.activeElement.value == '<b>' && document.activeElement.ariaInvalid")
}
