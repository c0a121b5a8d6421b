package loopback_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/loopback"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestMain(m *testing.M) {
	// After refusing an oversized body, net/http lingers for half a second and then ends by itself.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("net/http.(*conn).closeWriteAndWait"))
}

// rig is a fake, and a client whose Open hands each address to the test.
type rig struct {
	*flowtest.Fake
	t      *testing.T
	app    entra.App
	cfg    loopback.Config
	opened chan string
}

func newRig(t *testing.T) *rig {
	r := &rig{Fake: flowtest.NewFake(), t: t, opened: make(chan string, 100)}
	t.Cleanup(func() { assert.NoError(t, r.Close()) })
	r.app = r.PublicApp()
	r.cfg = loopback.Config{Scopes: []string{"User.Read"}, Open: func(_ context.Context, url string) error {
		r.opened <- url
		return nil
	}}
	return r
}

func (r *rig) client() *loopback.Client { return flowtest.Must(loopback.New(r.app, r.cfg)) }

// attempt is a call that waits for the browser.
type attempt struct {
	url      string
	query    url.Values
	redirect *url.URL
	done     chan error
}

func (r *rig) start(call func() error) attempt {
	a := attempt{done: make(chan error, 1)}
	go func() { a.done <- call() }()
	select {
	case a.url = <-r.opened:
	case err := <-a.done:
		r.t.Fatalf("no browser was opened: %v", err)
	}
	a.query = flowtest.Query(a.url)
	a.redirect = flowtest.Must(url.Parse(a.query.Get("redirect_uri")))
	return a
}

func (r *rig) token(ctx context.Context, c *loopback.Client, req entra.Request) attempt {
	return r.start(func() error { _, err := c.Token(ctx, req); return err })
}

func (r *rig) first() attempt { return r.token(r.t.Context(), r.client(), entra.Request{}) }

// finish has a browser go through the attempt, and sees that the port is free afterwards.
func (r *rig) finish(a attempt, b *entratest.Browser) (entratest.Page, error) {
	page := flowtest.Must(b.Visit(r.t.Context(), a.url))
	return page, r.wait(a)
}

func (r *rig) wait(a attempt) error {
	err := <-a.done
	socket, taken := net.Listen("tcp", "127.0.0.1:"+a.redirect.Port())
	require.NoError(r.t, taken)
	require.NoError(r.t, socket.Close())
	return err
}

func send(method, address string, form url.Values) (int, string) {
	request := flowtest.Must(http.NewRequest(method, address, strings.NewReader(form.Encode())))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := new(http.Transport).RoundTrip(request)
	if err != nil {
		panic(err)
	}
	defer response.Body.Close()
	return response.StatusCode, string(flowtest.Must(io.ReadAll(response.Body)))
}

func freePort() string {
	socket := flowtest.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer socket.Close()
	return fmt.Sprint(socket.Addr().(*net.TCPAddr).Port)
}

func TestFirstCallOpensTheBrowserAndLaterOnesDoNot(t *testing.T) {
	fixed := "http://127.0.0.1:" + freePort() + "/callback"
	for _, row := range []struct {
		uri, want string
		mode      entra.ResponseMode
	}{
		{"", `^http://localhost:\d+$`, ""},
		{"http://localhost:0/callback", `^http://localhost:[1-9]\d+/callback$`, entra.ResponseFormPost},
		{fixed, "^" + fixed + "$", entra.ResponseQuery},
	} {
		r := newRig(t)
		r.cfg.RedirectURI, r.cfg.ResponseMode = row.uri, row.mode
		client := r.client()
		a := r.token(t.Context(), client, entra.Request{})
		assert.Regexp(t, row.want, a.query.Get("redirect_uri"))
		assert.Equal(t, "S256", a.query.Get("code_challenge_method"))
		page, err := r.finish(a, r.Browser())
		require.NoError(t, err)
		assert.Contains(t, page.Body, "You are signed in")
		assert.Equal(t, "no-store", page.Header.Get("Cache-Control"))
		assert.Equal(t, "no-referrer", page.Header.Get("Referrer-Policy"))
		assert.Equal(t, "nosniff", page.Header.Get("X-Content-Type-Options"))
		assert.Contains(t, page.Header.Get("Content-Security-Policy"), "default-src 'none'")
		assert.Equal(t, row.mode != entra.ResponseFormPost, strings.Contains(page.URL, "code="))

		flowtest.Must(client.Token(t.Context(), entra.Request{}))
		flowtest.Must(client.Token(t.Context(), entra.Request{Scopes: []string{"Mail.Read"}}))
		assert.Empty(t, r.opened)
		flowtest.Must(client.SignOut(t.Context(), entra.SignOutOptions{}))
		_, err = client.Silent().Token(t.Context(), entra.Request{})
		assert.ErrorIs(t, err, entra.ErrInteractionRequired)
	}
}

func TestNewRefuses(t *testing.T) {
	app := entra.App{Authority: entra.Tenant("common"), ClientID: "x"}
	for _, uri := range []string{
		"https://localhost", "http://0.0.0.0:80", "http://[::]", "http://:8400", "http://app.example", "http://localhost.example",
		"localhost:8400", "http://localhost:70000", "http://localhost/#x", "http://u@localhost", "http:", "%",
	} {
		_, err := loopback.New(app, loopback.Config{RedirectURI: uri})
		assert.ErrorIs(t, err, entra.ErrConfig, uri)
	}
	for _, mode := range []entra.ResponseMode{entra.ResponseFragment, "other"} {
		_, err := loopback.New(app, loopback.Config{ResponseMode: mode})
		assert.ErrorIs(t, err, entra.ErrConfig, mode)
	}
	app.Authority = entra.B2C("shop", "B2C_1_x")
	_, err := loopback.New(app, loopback.Config{})
	assert.ErrorContains(t, err, "port")
}

func TestStrayRequestsAreIgnored(t *testing.T) {
	r := newRig(t)
	r.cfg.RedirectURI = "http://127.0.0.1/callback"
	a := r.first()
	defer flowtest.Must(net.Dial("tcp", a.redirect.Host)).Close() // a browser's spare connection
	state := a.query.Get("state")
	for _, path := range []string{"/favicon.ico", "/", "/callback", "/callback?code=x&state=wrong", "/callback?error=access_denied", "/other?code=x&state=" + state} {
		status, body := send(http.MethodGet, "http://"+a.redirect.Host+path, nil)
		assert.Equal(t, 4, status/100, path)
		assert.Contains(t, body, "Still waiting", path)
	}
	send(http.MethodPost, a.redirect.String(), url.Values{"error": {"access_denied"}})
	send(http.MethodHead, a.redirect.String()+"?code=x&state="+state, nil)
	_, err := r.finish(a, r.Browser())
	require.NoError(t, err)
	assert.Equal(t, 1, r.TokenRequestCount())
}

func TestLocalhostIsBothLoopbackAddresses(t *testing.T) {
	squatter, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Skip("there is no IPv6 loopback")
	}
	defer squatter.Close()
	r := newRig(t)
	a := r.first()
	for _, host := range []string{"127.0.0.1", "[::1]"} {
		_, body := send(http.MethodGet, "http://"+host+":"+a.redirect.Port(), nil)
		assert.Contains(t, body, "Still waiting")
	}
	flowtest.Must(r.finish(a, r.Browser()))

	r.cfg.RedirectURI = fmt.Sprint("http://localhost:", squatter.Addr().(*net.TCPAddr).Port)
	_, err = r.client().Token(t.Context(), entra.Request{})
	require.ErrorIs(t, err, entra.ErrUnavailable)
	assert.Empty(t, r.opened)
	require.NoError(t, flowtest.Must(net.Listen("tcp", fmt.Sprint("127.0.0.1:", squatter.Addr().(*net.TCPAddr).Port))).Close(), "the other address is freed")
}

func TestBusyPortIsAnError(t *testing.T) {
	squatter := flowtest.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer squatter.Close()
	r := newRig(t)
	r.cfg.RedirectURI = "http://" + squatter.Addr().String()
	_, err := r.client().Token(t.Context(), entra.Request{})
	assert.ErrorContains(t, err, "end the program that has it")
}

func TestPageTellsTheTruth(t *testing.T) {
	r := newRig(t)
	browser := r.Browser()
	browser.Choice = entratest.Cancel
	page, err := r.finish(r.first(), browser)
	require.ErrorIs(t, err, entra.ErrCanceled)
	assert.Contains(t, page.Body, "Sign-in canceled")

	r.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Served: true, Times: 1})
	page, err = r.finish(r.first(), r.Browser())
	require.ErrorIs(t, err, entra.ErrUnavailable)
	assert.Contains(t, page.Body, "Sign-in failed")
	assert.NotContains(t, page.Body, "signed in")
	assert.Equal(t, 1, r.TokenRequestCount(), "a code is sent once")

	a := r.first()
	_, body := send(http.MethodPost, a.redirect.String(), url.Values{"state": a.query["state"], "error": {"x"}, "error_description": {"<script>alert(1)</script>"}})
	require.Error(t, r.wait(a))
	assert.Contains(t, body, "&lt;script&gt;alert(1)")
	assert.NotContains(t, body, "<script")
}

func TestCancellationAndExpiryFreeThePort(t *testing.T) {
	r := newRig(t)
	ctx, cancel := context.WithCancel(t.Context())
	a := r.token(ctx, r.client(), entra.Request{})
	cancel()
	require.ErrorIs(t, r.wait(a), context.Canceled)

	usual := *loopback.LongestWait
	defer func() { *loopback.LongestWait = usual }()
	assert.Equal(t, time.Hour, usual)
	*loopback.LongestWait = 0
	r.cfg.RedirectURI = a.redirect.String()
	a.done = make(chan error, 1)
	_, err := r.client().Token(t.Context(), entra.Request{})
	a.done <- err
	assert.ErrorIs(t, r.wait(a), entra.ErrExpired)
}

func TestConcurrentCallersOpenOneTab(t *testing.T) {
	r := newRig(t)
	client := r.client()
	a := r.token(t.Context(), client, entra.Request{})
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() { flowtest.Must(client.Token(t.Context(), entra.Request{})) })
	}
	flowtest.Must(r.finish(a, r.Browser()))
	callers.Wait()
	assert.Empty(t, r.opened)
}

func TestStepUpKeepsTheUserAndSignInSwitches(t *testing.T) {
	r := newRig(t)
	client, alice, bob := r.client(), r.Browser(), r.Browser()
	bob.User = flowtest.Must(r.Tenant().AddUser(entratest.UserConfig{Username: "bob"}))
	flowtest.Must(r.finish(r.token(t.Context(), client, entra.Request{}), alice))

	r.Registration().RequireMFA(true)
	guarded := entra.Request{Scopes: []string{r.Registration().Scope(entratest.UserScope)}}
	a := r.token(t.Context(), client, guarded)
	assert.Equal(t, r.User().Username(), a.query.Get("login_hint"))
	page, err := r.finish(a, bob)
	require.ErrorContains(t, err, "another user")
	assert.Contains(t, page.Body, "Sign-in failed")
	flowtest.Must(r.finish(r.token(t.Context(), client, guarded), alice))
	assert.Equal(t, []string{"signin", "mfa"}, alice.Shown())

	alice.User = bob.User // the same browser, whose session is still Alice's
	flowtest.Must(r.finish(r.start(func() error { _, err := client.SignIn(t.Context(), entra.SignInOptions{}); return err }), alice))
	assert.Equal(t, bob.User.Username(), flowtest.Must(client.Account(t.Context())).Username)
}

func TestB2CPasswordReset(t *testing.T) {
	r := newRig(t)
	r.cfg.RedirectURI = "http://localhost:" + freePort()
	tenant := flowtest.Must(r.AddTenant(entratest.TenantConfig{Kind: entratest.B2C, Name: "shop"}))
	r.app = flowtest.Must(tenant.AddApp(entratest.AppConfig{Public: true, Consented: true, RedirectURIs: []string{r.cfg.RedirectURI}})).App()
	r.cfg.Scopes = nil
	client, browser, own := r.client(), r.Browser(), entra.Request{Scopes: []string{r.app.ClientID}}
	_, err := client.Token(t.Context(), entra.Request{})
	require.ErrorIs(t, err, entra.ErrConfig, "with no scope there would be no token")

	browser.Choice = entratest.ForgotPassword
	_, err = r.finish(r.token(t.Context(), client, own), browser)
	require.ErrorIs(t, err, entra.ErrPasswordReset)
	flowtest.Must(r.finish(r.start(func() error {
		_, err := client.SignIn(t.Context(), entra.SignInOptions{Policy: entratest.ResetPolicy})
		return err
	}), browser))
	flowtest.Must(client.Silent().Token(t.Context(), own))

	tenant.User().Revoke()
	own.ForceRefresh = true
	a := r.token(t.Context(), client, own)
	assert.Contains(t, a.url, entratest.SignInPolicy, "a renewal does not reset the password again")
	flowtest.Must(r.finish(a, r.Browser()))
}

// Write makes the rig a person who reads Config.Output.
func (r *rig) Write(b []byte) (int, error) {
	words := strings.Fields(string(b))
	r.opened <- words[len(words)-1]
	return len(b), nil
}

func TestWithoutABrowser(t *testing.T) {
	r, none := newRig(t), errors.New("no display")
	r.cfg.Open = func(context.Context, string) error { return none }
	_, err := r.client().Token(t.Context(), entra.Request{})
	require.ErrorIs(t, err, none)
	assert.ErrorContains(t, err, "Config.Output")

	r.cfg.Output = r
	flowtest.Must(r.finish(r.first(), r.Browser()))
}
