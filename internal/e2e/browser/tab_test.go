package browser

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"
)

// patience only ends a test that is stuck, so it suits a very busy machine.
const patience = 90 * time.Second

// tab is driven as a person would: each step names the page that it leads to, by a CSS selector.
type tab struct {
	t     *testing.T
	ctx   context.Context
	steps int

	unseen bool // its pages are not worth a screenshot
}

func run[T any](b *tab, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	require.NoError(b.t, err)
	return result
}

func call[P, R any](b *tab, command cdp.Command[P, R], params P) R {
	b.t.Helper()
	return run(b, func(ctx context.Context, target *chromedp.Target) (R, error) {
		return cdp.Call(ctx, target, command, params)
	})
}

// eval runs a script as if for a click, since history treats other navigations differently.
func eval[T any](b *tab, format string, args ...any) T {
	b.t.Helper()
	byHand := func(p *runtime.EvaluateParams) { p.UserGesture = new(true) }
	return run(b, chromedp.Evaluate[T](fmt.Sprintf(format, args...), chromedp.EvalAwaitPromise, byHand))
}

// step does something that leaves the page, and waits for another that has want.
// The old page is marked, as it may have want too. Polling from outside, unlike
// chromedp's own waits, outlasts any chain of redirects and posted forms.
func (b *tab) step(want string, leave func()) {
	b.t.Helper()
	b.steps++
	eval[int](b, "window.leftAt = %d", b.steps)
	leave()

	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	arrived := chromedp.Evaluate[bool](fmt.Sprintf(
		`window.leftAt !== %d && document.readyState === "complete" && !!document.querySelector(%q)`, b.steps, want))
	for poll := time.Tick(25 * time.Millisecond); ; <-poll {
		if ok, _ := chromedp.Run(ctx, arrived); ok { // an error is a page on its way out
			b.screenshot()
			return
		}
		if ctx.Err() != nil {
			b.screenshot()
			b.t.Fatalf("no new page has %s; the tab is at %s:\n%s", want, b.address(), b.text("body"))
		}
	}
}

func (b *tab) open(address, want string) {
	b.t.Helper()
	b.step(want, func() { require.Empty(b.t, call(b, page.Navigate, page.NavigateParams{URL: address}).ErrorText) })
}

func (b *tab) click(selector, want string) {
	b.t.Helper()
	require.True(b.t, eval[bool](b, "!!document.querySelector(%q)?.checkVisibility()", selector), "the page shows no %s", selector)
	b.step(want, func() { eval[bool](b, "document.querySelector(%q).click(), true", selector) })
}

func (b *tab) reload(want string) {
	b.t.Helper()
	b.step(want, func() { call(b, page.Reload, page.ReloadParams{}) })
}

func (b *tab) back(want string) {
	b.t.Helper()
	b.step(want, func() { eval[bool](b, "history.back(), true") })
}

func (b *tab) fill(selector, text string) {
	b.t.Helper()
	eval[string](b, "document.querySelector(%q).value = %q", selector, text)
}

func (b *tab) text(selector string) string {
	b.t.Helper()
	return eval[string](b, "document.querySelector(%q).innerText", selector)
}

func (b *tab) has(selector string) bool {
	b.t.Helper()
	return eval[bool](b, "!!document.querySelector(%q)", selector)
}

func (b *tab) address() string {
	b.t.Helper()
	return eval[string](b, "location.href")
}

// parameter reads the query in the address bar.
func (b *tab) parameter(name string) string {
	b.t.Helper()
	u, err := url.Parse(b.address())
	require.NoError(b.t, err)
	return u.Query().Get(name)
}

// status is that of the reply that brought the page.
func (b *tab) status() int {
	b.t.Helper()
	return eval[int](b, `performance.getEntriesByType("navigation")[0].responseStatus`)
}

func (b *tab) cookies(address string) []*network.Cookie {
	b.t.Helper()
	return call(b, network.GetCookies, network.GetCookiesParams{URLs: []string{address}}).Cookies
}

func (b *tab) deleteCookies(address string) {
	b.t.Helper()
	for _, c := range b.cookies(address) {
		call(b, network.DeleteCookies, network.DeleteCookiesParams{Name: c.Name, Domain: c.Domain, Path: c.Path})
	}
}

var (
	screenshots atomic.Int32
	notInName   = regexp.MustCompile(`\W+`)
)

func (b *tab) screenshot() {
	b.t.Helper()
	folder := os.Getenv("ENTRA_E2E_SCREENSHOTS")
	if folder == "" || b.unseen {
		return
	}
	name := fmt.Sprintf("%04d %s %.40s", screenshots.Add(1), b.t.Name(), eval[string](b, "document.title"))
	require.NoError(b.t, os.MkdirAll(folder, 0o750))
	require.NoError(b.t, os.WriteFile(filepath.Join(folder, notInName.ReplaceAllString(name, "-")+".png"), run(b, chromedp.CaptureScreenshot()), 0o600))
}
