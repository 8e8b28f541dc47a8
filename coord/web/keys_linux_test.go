package web_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"rubicon/clients/rubicon"
)

const keyNames = "#key-table .name"

func (c *cluster) put(space, key, value string, options ...rubicon.WriteOption) {
	c.t.Helper()
	_, err := c.client.Space(space).Put(c.t.Context(), key, value, options...)
	check(c.t, err)
}

func TestKeysAreLivePagedAndStayText(t *testing.T) {
	c, p := lonePage(t)
	p.click("#to-keys")
	p.shows("#no-keys", "This space has no keys")
	c.put("", "config/mode", "fast")
	c.put("", "config/empty", "")
	c.put("", "<img src=x>\u202e", "<script>document.title=1</script>\x1b[2J\n")
	c.put("", "raw\xff", "\x00\\\xfe<b>")
	c.put("", "long", strings.Repeat("V", 1<<20))
	p.shows("#key-table", `<img src=x>\u{202e}`, `<script>document.title=1</script>\u{1b}[2J\n`, "config/empty empty",
		"config/mode fast", "long VVV", "Show more", `raw\xff`, `\x00\x5c\xfe<b> 6 bytes, not text`)
	if strings.ContainsAny(p.text("body"), "\x1b\u202e") || evaluate[int](p, `document.querySelectorAll("img, script, b").length`) != 2 {
		t.Error("a key or a value has become part of the page")
	}
	p.photograph("keys")
	p.becomePhone()
	p.photograph("keys-phone")
	p.click("#key-table button")
	p.shows("#key-table", strings.Repeat("V", 10_000), "rubicon key get")
	if evaluate[bool](p, `[...document.querySelectorAll("body *")].some(e => e.getBoundingClientRect().right > 375)`) {
		t.Error("the page is wider than a phone")
	}

	p.enter("#key-filter", "config/m")
	p.showsOnly(keyNames, "config/mode")
	c.put("", "config/mode", "slow")
	p.showsOnly("#key-table .value", "slow")

	var many rubicon.Txn
	for i := range 60 {
		many.Then = append(many.Then, rubicon.OpPut(fmt.Sprintf("config/m%02d", i), "x"))
	}
	_, err := c.client.Space("other").Txn(t.Context(), many)
	check(t, err)
	p.enter("#space", "other")
	p.shows(keyNames, "config/m00", "config/m49")
	p.do(chromedp.Reload())
	p.shows(keyNames, "config/m49")
	p.click("#next-keys")
	p.shows(keyNames, "config/m50", "config/m59")
	_, err = c.client.Space("other").DeletePrefix(t.Context(), "config/m5")
	check(t, err)
	p.shows(keyNames, "config/m00")
}

func TestARefusalOfKeysIsSaidAndLocksAreStillShown(t *testing.T) {
	c, p := lonePage(t)
	c.hold("job", "")
	evaluate[bool](p, `(real => window.fetch = (path, options) => path.startsWith("v1/keys")
		? Promise.resolve(Response.json({error: {code: "unavailable", message: "upgrade node n3"}}, {status: 503}))
		: real(path, options))(fetch), true`)
	p.click("#to-keys")
	p.showsOnly("#no-keys", "The keys cannot be listed: upgrade node n3.")
	p.showsOnly("#health", "Healthy")
	p.click("#to-locks")
	p.showsOnly(names, "job")
	p.showsOnly("#feed", "live")
}

func TestOneHolderOfASemaphoreCanBeReleased(t *testing.T) {
	c, p := lonePage(t)
	for _, owner := range []string{"first", "second", "third"} {
		c.hold("builds", owner, rubicon.WithLimit(3))
	}
	p.showsOnly(".holder .owner", "first second third")
	p.photograph("semaphore")
	p.click(".holder:nth-child(2) [data-action=release-one]")
	p.shows("#confirm", "Take builds from this holder only? second")
	p.click("#force")
	p.showsOnly("#outcome", "Released one holder of builds.")
	p.showsOnly(".holder .owner", "first third")
	p.click(release)
	p.shows("#confirm", "from its holders?", "first", "third")
	p.click("#force")
	p.shows("#no-locks", "No lock is held")
}
