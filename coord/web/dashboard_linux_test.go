package web_test

import (
	"flag"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"rubicon/clients/rubicon"
	"rubicon/coord/sim/procs"
)

var manyLocks = flag.Int("locks", 1000, "how many locks TestManyLocks holds, from 100 up")

const (
	names   = "#lock-table .name"
	release = "[data-action=release]"
)

func lonePage(t *testing.T) (*cluster, *page) {
	t.Helper()
	t.Parallel()
	c := startCluster(t, procs.Options{Nodes: 1}, "")
	p := open(t, c.Nodes[0].URL())
	p.shows("#no-locks", "No lock is held")
	p.showsOnly("#feed", "live")
	return c, p
}

// To look at the page: go test ./coord/web -run AtAGlance -screenshots DIR
func TestHoldersWaitersAndNodesAtAGlance(t *testing.T) {
	t.Parallel()
	c := startCluster(t, procs.Options{}, "")
	p := open(t, c.Nodes[0].URL())
	p.showsOnly("#feed", "live")
	minute := rubicon.WithTTL(time.Minute)
	c.hold("cron/nightly-report", "cron@batch-1:5512")
	c.hold("builds", "ci@runner-1:880", rubicon.WithLimit(3), rubicon.WithTTL(10*time.Minute))
	c.hold("builds", "ci@runner-4:1293", rubicon.WithLimit(3), rubicon.WithTTL(10*time.Minute))
	c.hold("catalog", "search@app-1:412", rubicon.Shared(), rubicon.WithTTL(2*time.Minute))
	c.hold("catalog", "export@batch-2:96", rubicon.Shared(), rubicon.WithTTL(2*time.Minute))
	c.queue("catalog", "import@batch-1:5630", minute)
	c.hold("shard/7", "worker@app-3:228", rubicon.WithValue("offset 91840"), rubicon.WithTTL(3*time.Minute))
	c.hold("db/migrate", "deploy@web-2:771", rubicon.WithTTL(500*time.Millisecond))
	p.shows("#events", "expired db/migrate", "deploy@web-2:771", "acquired db/migrate")
	token := c.hold("deploy/production", "ada@laptop:4021", rubicon.WithValue("release 2.14, step 3 of 5"), rubicon.WithTTL(5*time.Minute))
	c.queue("deploy/production", "ci@runner-2:310", minute)
	c.queue("deploy/production", "lin@desk:9902", minute)
	c.hold("scheduler/leader", "scheduler@app-1:64", rubicon.WithValue("app-1:8080"))
	c.queue("scheduler/leader", "scheduler@app-2:71", minute)

	p.shows("#lock-table", "builds 2 of 3 places Release all… ci@runner-1:880", "ci@runner-4:1293",
		"catalog shared by 2 1 waiting", "cron/nightly-report", "59m",
		"deploy/production 2 waiting ada@laptop:4021 release 2.14, step 3 of 5", fmt.Sprint(token),
		"1 ci@runner-2:310 waits", "2 lin@desk:9902 waits", "scheduler/leader 1 waiting")
	p.shows("#totals", "Locks held 6 Waiting 4 Leases 12")
	p.shows("#nodes", "n1 this node", "n2", " ms", "n3", " ms")
	p.shows("#events", "queued scheduler/leader", "acquired builds")
	p.showsOnly("#health", "Healthy")
	p.photograph("desktop")
	p.becomePhone()
	p.shows("#lock-table", "deploy/production", "ada@laptop:4021", "lin@desk:9902")
	p.photograph("phone")
}

func TestTroubleIsSaidPlainly(t *testing.T) {
	t.Parallel()
	c := startCluster(t, procs.Options{}, "")
	p := open(t, c.Nodes[0].URL())
	p.showsOnly("#health", "Healthy")
	p.showsOnly("#feed", "live")
	token := c.hold("kept", "holder")
	p.showsOnly(names, "kept")

	c.Nodes[2].Kill()
	p.showsOnly("#health", "Degraded")
	p.shows("#banner", "reaches 2 of 3 voters", "will stop if another node is lost")
	p.shows("#nodes", "n3 unreachable")

	c.Nodes[1].Kill()
	p.showsOnly("#health", "No majority")
	p.shows("#banner", "reaches 1 of 3 voters", "may be out of date")
	p.showsOnly("#feed", "not connected")
	p.do(chromedp.Reload())
	p.click(release)
	p.click("#force")
	p.shows("#confirm-error", "Not released", "majority")
	p.click("#cancel")
	p.photograph("no-majority")

	c.Nodes[0].Pause() // its port still takes connections
	p.showsOnly("#health", "Unreachable")
	p.shows("#banner", "does not answer", "What you see is from")
	p.showsOnly(names, "kept")

	c.Nodes[0].Kill()
	check(t, c.Start(t.Context()))
	p.showsOnly("#health", "Healthy")
	p.showsOnly("#banner", "")
	p.showsOnly("#feed", "live")
	if released, err := c.client.Release(t.Context(), "kept", token); err != nil || !released {
		t.Fatalf("the hold did not last: %v", err)
	}
	p.shows("#events", "released kept")
}

func TestARefreshKeepsTheSelectionAndALongQueueUnfolds(t *testing.T) {
	c, p := lonePage(t)
	c.hold("b", "holder")
	p.showsOnly(names, "b")
	evaluate[bool](p, `getSelection().selectAllChildren(document.querySelector(".owner bdi")), true`)
	c.hold("a", "newcomer")
	for i := range 5 {
		c.queue("b", fmt.Sprint("waiter-", i+1))
	}
	p.shows("#lock-table", "newcomer", "b 5 waiting", "3 waiter-3", "Show 2 more")
	if selected := evaluate[string](p, `getSelection().toString()`); selected != "holder" {
		t.Errorf("the selection has become %q", selected)
	}
	p.click("[data-action=fold]")
	p.shows("#lock-table", "4 waiter-4", "5 waiter-5", "Show less")
}

func TestForcedReleaseRemovesOnlyTheHolderThatWasSeen(t *testing.T) {
	c, p := lonePage(t)
	first := c.hold("deploy", "first")
	c.queue("deploy", "second")
	c.queue("deploy", "third")
	p.click(release)
	p.shows("#confirm", "Take deploy from its holder? first token "+fmt.Sprint(first))
	p.do(chromedp.KeyEvent("\r")) // a hasty Enter must not be a yes
	p.showsOnly("#confirm", "")

	p.click(release)
	p.shows("#confirm", "first")
	if released, err := c.client.Release(t.Context(), "deploy", first); err != nil || !released {
		t.Fatalf("after cancelling, the first holder could not release: %v", err)
	}
	p.showsOnly(".holder .owner", "second")
	p.click("#force")
	p.shows("#outcome", "Nothing was removed")

	p.click(release)
	p.shows("#confirm", "second")
	p.click("#force")
	p.showsOnly("#outcome", "Released deploy.")
	p.showsOnly(".holder .owner", "third")
	p.shows("#events", "forced deploy", "second", "released deploy", "first")
}

// After consul 5194.
func TestOthersTextStaysText(t *testing.T) {
	c, p := lonePage(t)
	const (
		name       = `<img src=x>#%2F&a=b+c/../"'` + "\u202egnp"
		shownName  = `<img src=x>#%2F&a=b+c/../"'\u{202e}gnp`
		other      = "<script>document.title=1</script>\x1b[2J\r\n\u2066&lt;"
		shownOther = `<script>document.title=1</script>\u{1b}[2J\r\n\u{2066}&lt;`
	)
	c.hold("bystander", "")
	c.hold(name, other, rubicon.WithValue(other))
	p.shows("#lock-table", shownName, shownOther, shownOther, "bystander")
	p.shows("#events", shownName, shownOther)

	p.click("#events a")
	p.showsOnly(names, shownName)
	p.enter("#filter", "by")
	p.showsOnly(names, "bystander")
	p.enter("#filter", "<img src=x>#%2F&a=b+")
	p.await(names, "the whole filter's lock", func(text string) bool {
		return text == shownName && strings.HasSuffix(evaluate[string](p, "location.hash"), "b%2B")
	})
	p.do(chromedp.Reload())
	p.showsOnly(names, shownName)
	p.click(release)
	p.shows("#confirm", shownName, shownOther)
	p.photograph("confirm")
	if strings.ContainsAny(p.text("body"), "\x1b\u2066\u202e") || evaluate[int](p, `document.querySelectorAll("img, script").length`) != 2 {
		t.Errorf("the text has become part of the page:\n%s", evaluate[string](p, "document.body.innerHTML"))
	}
	p.click("#force")
	p.showsOnly("#outcome", "Released "+shownName+".")
	if lock, err := c.client.Show(t.Context(), name); err != nil || len(lock.Holders) > 0 {
		t.Errorf("after the release: %+v, %v", lock, err)
	}

	p.do(chromedp.Evaluate[chromedp.Void](fmt.Sprintf("location.hash = %q", "prefix="+url.QueryEscape("<b>\u202e"))))
	p.shows("#no-locks", `<b>\u{202e}`)
}

func TestTheLongestTextFitsAPhone(t *testing.T) {
	c, p := lonePage(t)
	p.becomePhone()
	c.hold(strings.Repeat("W", 512), strings.Repeat("M", 256), rubicon.WithValue(strings.Repeat("V", 4096)))
	p.click("[data-action=fold]")
	p.shows(".value", strings.Repeat("V", 4096))
	p.shows("#events", "WWW")
	p.click(release)
	p.shows("#confirm", "MMM")
	const beyondTheEdge = `[...document.querySelectorAll("body *")].filter(e => e.getBoundingClientRect().right > 375).map(e => e.tagName)`
	if wide := evaluate[[]string](p, beyondTheEdge); len(wide) > 0 {
		t.Errorf("these do not fit: %v", wide)
	}
	p.click("#force")
	p.shows("#no-locks", "No lock is held")
}

func TestManyLocks(t *testing.T) {
	c, p := lonePage(t)
	timed := func(what string, step func()) {
		begun := time.Now()
		step()
		t.Logf("%s: %s", what, time.Since(begun).Round(time.Millisecond))
	}
	timed("taking the locks", func() { c.holdMany("job/", *manyLocks) })
	timed("loading the page", func() {
		p.do(chromedp.Reload())
		p.shows(names, "job/000000", "job/000049")
	})
	timed("turning a page", func() {
		p.click("#next")
		p.shows(names, "job/000050", "job/000099")
	})
	if nodes := evaluate[int](p, `document.querySelectorAll("*").length`); nodes > 2000 {
		t.Errorf("the page has %d elements", nodes)
	}
	p.click("#previous")
	p.shows(names, "job/000000")
	last := fmt.Sprintf("job/%06d", *manyLocks-1)
	timed("filtering", func() {
		p.enter("#filter", last)
		p.showsOnly(names, last)
	})
	p.showsOnly("#pages", "")
	p.showsOnly("#feed", "live")
	c.hold("elsewhere", "")
	c.queue(last, "")
	p.showsOnly("#events .name", last)
}

func TestAFloodOfEventsIsSampledAndSaysSo(t *testing.T) {
	c, p := lonePage(t)
	lease, err := c.client.GrantLease(t.Context(), time.Hour)
	check(t, err)
	for batch := range 24 {
		var more []string
		for i := range 50 {
			more = append(more, fmt.Sprint("flood/", batch, "/", i))
		}
		_, err := c.client.Acquire(t.Context(), more[0], rubicon.WithNames(more[1:]...), rubicon.WithLeaseID(lease.Lease))
		check(t, err)
	}
	p.do(chromedp.Reload())
	p.showsOnly("#feed", "live")
	_, err = c.client.RevokeLease(t.Context(), lease.Lease) // all its locks go at once
	check(t, err)
	p.shows("#events", "Too many events", "revoked flood/")
	p.showsOnly("#feed", "live")
	c.hold("flood/over", "")
	p.shows("#events", "acquired flood/over", "Too many events")
}

func TestASecretIsAskedForAndItsRightsHold(t *testing.T) {
	t.Parallel()
	const admin, viewer = "the-admin's-long-secret", "the-viewer's-long-secret"
	tokens := filepath.Join(t.TempDir(), "tokens")
	check(t, os.WriteFile(tokens, []byte("ops "+admin+" admin\nteam "+viewer+" read:team/\n"), 0o600))
	c := startCluster(t, procs.Options{Nodes: 1, Args: []string{"--tokens-file", tokens}}, admin)
	p := open(t, c.Nodes[0].URL())
	p.shows("#sign-in", "needs a secret")
	c.hold("team/a", "")
	for _, wrong := range []string{"not-a-secret-of-this-node", "pass wörd"} {
		p.do(chromedp.Reload())
		p.enter("#secret", wrong+"\r")
		p.shows("#refusal", "does not know that secret")
	}
	p.photograph("sign-in")

	p.enter("#secret", " "+viewer+"\r")
	p.showsOnly("#feed", "live")
	c.hold("private", "")
	c.hold("team/b", "")
	p.showsOnly("#events .name", "team/b")
	p.showsOnly(names, "team/a team/b")
	p.click(release)
	p.click("#force")
	p.shows("#confirm-error", "Not released", "admin")
	const addresses = `location.href + performance.getEntries().map(e => e.name)`
	if asked := evaluate[string](p, addresses); strings.Contains(asked, "secret") || !strings.Contains(asked, "v1/locks") {
		t.Errorf("the page has asked for %s", asked)
	}

	p.do(chromedp.Reload())
	p.showsOnly(names, "team/a team/b")
	p.click("#sign-out")
	if left := evaluate[string](p, `document.body.textContent + JSON.stringify(sessionStorage)`); strings.Contains(left, "team/") || strings.Contains(left, viewer) {
		t.Errorf("signing out has left %s", left)
	}
	p.enter("#secret", admin+"\r")
	p.showsOnly(names, "private team/a team/b")
}
