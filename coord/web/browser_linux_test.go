package web_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"rubicon/clients/rubicon"
	"rubicon/coord/sim/procs"
)

// patience is how long a test waits for anything.
const patience = time.Minute

var (
	screenshots  = flag.String("screenshots", "", "a `directory` for pictures of the dashboard")
	closeBrowser = func() {}
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more of them can run at once than there are cores. A -parallel flag still wins.
	_ = flag.Set("test.parallel", "3")
	m.Run()
	closeBrowser()
}

// browser is one Chromium for all tests. The library turns its sandbox off only for root, which cannot have one.
var browser = sync.OnceValues(func() (context.Context, error) {
	path, err := exec.LookPath("chromium")
	if err != nil {
		return nil, fmt.Errorf("the dashboard's tests need Chromium: %w", err)
	}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.DisableGPU, chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"), chromedp.WSURLReadTimeout(patience))...)
	ctx, _ := chromedp.NewContext(allocator)
	closeBrowser = func() {
		_ = chromedp.Cancel(ctx)
		stop()
	}
	return ctx, chromedp.Do(ctx)
})

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// cluster is real nodes, with a client of theirs.
type cluster struct {
	*procs.Cluster
	t      *testing.T
	client *rubicon.Client
}

func startCluster(t *testing.T, options procs.Options, secret string) *cluster {
	t.Helper()
	// The browser's start can starve the nodes of a small machine for seconds, so it goes first.
	_, err := browser()
	check(t, err)
	c := &cluster{Cluster: procs.StartTest(t, options), t: t}
	c.client, err = rubicon.New(rubicon.Config{Endpoints: c.Endpoints(), Secret: secret})
	check(t, err)
	t.Cleanup(func() { _ = c.client.Close() })
	return c
}

// hold takes a lock for longer than any test, and returns its token.
func (c *cluster) hold(name, owner string, options ...rubicon.Option) uint64 {
	c.t.Helper()
	options = append([]rubicon.Option{rubicon.WithOwner(owner), rubicon.WithTTL(time.Hour)}, options...)
	grant, err := c.client.Acquire(c.t.Context(), name, options...)
	check(c.t, err)
	return grant.Token
}

// queue returns once the owner has its place in the queue.
func (c *cluster) queue(name, owner string, options ...rubicon.Option) {
	c.t.Helper()
	queued := make(chan error, 2)
	options = append([]rubicon.Option{
		rubicon.WithOwner(owner), rubicon.WithTTL(time.Hour), rubicon.OnQueued(func(rubicon.Queued) { queued <- nil }),
	}, options...)
	go func() {
		_, err := c.client.Lock(c.t.Context(), name, options...)
		queued <- fmt.Errorf("%s did not wait for %s: %w", owner, name, err)
	}()
	check(c.t, <-queued)
}

// holdMany takes the locks PREFIX000000 and so on.
func (c *cluster) holdMany(prefix string, count int) {
	c.t.Helper()
	const atOnce = 50
	for first := 0; first < count; first += atOnce {
		var names []string
		for i := first; i < min(first+atOnce, count); i++ {
			names = append(names, fmt.Sprintf("%s%06d", prefix, i))
		}
		c.hold(names[0], "loader", rubicon.WithNames(names[1:]...))
	}
}

// page is a window with the dashboard in it. A script's exception, or a breach of the page's policy, fails the test.
type page struct {
	t   *testing.T
	ctx context.Context
}

func open(t *testing.T, url string) *page {
	t.Helper()
	parent, err := browser()
	check(t, err)
	ctx, closeWindow := chromedp.NewContext(parent, chromedp.WithNewWindow(true))
	p := &page{t, ctx}
	console := chromedp.Console(ctx)
	var listener sync.WaitGroup
	listener.Go(func() {
		for message, err := range console {
			if err == nil && message.Source != "network" && (message.IsException() || message.Type == chromedp.ConsoleError) {
				t.Errorf("in the browser: %s", message)
			}
		}
	})
	t.Cleanup(func() {
		closeWindow()
		listener.Wait()
	})
	p.do(chromedp.EmulateViewport(1280, 800), chromedp.Navigate(url))
	return p
}

func (p *page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	result[chromedp.Void](p, chromedp.Steps(steps...))
}

func result[T any](p *page, action chromedp.Action[T]) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	value, err := chromedp.Run(ctx, action)
	check(p.t, err)
	return value
}

func evaluate[T any](p *page, format string, args ...any) T {
	p.t.Helper()
	return result(p, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
}

func (p *page) click(selector string) {
	p.t.Helper()
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

// enter types over what a field holds.
func (p *page) enter(selector, keys string) {
	p.t.Helper()
	p.do(chromedp.WaitVisible(chromedp.CSS(selector)))
	evaluate[bool](p, `document.querySelector(%q).select(), true`, selector)
	p.do(chromedp.SendKeys(chromedp.CSS(selector), keys))
}

// text is what can be seen of the elements that match, with single spaces between its words.
func (p *page) text(selector string) string {
	p.t.Helper()
	text := evaluate[string](p, `[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.innerText).join(" ")`, selector)
	return strings.Join(strings.Fields(text), " ")
}

func (p *page) await(selector, what string, holds func(text string) bool) {
	p.t.Helper()
	for deadline := time.Now().Add(patience); !holds(p.text(selector)); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("%s never showed %s, but %q. The page says:\n%s", selector, what, p.text(selector), p.text("body"))
		}
	}
}

// shows waits until the elements have the phrases, in this order.
func (p *page) shows(selector string, phrases ...string) {
	p.t.Helper()
	p.await(selector, fmt.Sprintf("%q", phrases), func(text string) (found bool) {
		for _, phrase := range phrases {
			if _, text, found = strings.Cut(text, phrase); !found {
				break
			}
		}
		return found
	})
}

func (p *page) showsOnly(selector, want string) {
	p.t.Helper()
	p.await(selector, fmt.Sprintf("just %q", want), func(text string) bool { return text == want })
}

func (p *page) becomePhone() {
	p.t.Helper()
	p.do(chromedp.EmulateViewport(375, 760, chromedp.EmulateMobile, chromedp.EmulateScale(2)))
}

func (p *page) photograph(name string) {
	p.t.Helper()
	if *screenshots != "" {
		check(p.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), result(p, chromedp.FullScreenshot(100)), 0o644))
	}
}
