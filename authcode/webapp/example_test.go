package webapp_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/entratest"
)

// newSite returns a site on a fake service. A real one reads its key from a secret store.
func newSite(fake *entratest.Server, app entra.App, cfg webapp.Config) (*webapp.Site, *http.ServeMux) {
	cfg.RedirectURI, cfg.Keys = "https://app.example/callback", [][]byte{[]byte(rand.Text() + rand.Text())[:32]}
	site, err := webapp.New(app, cfg)
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	if err := fake.Mount("app.example", site.Handler(mux)); err != nil {
		log.Fatal(err)
	}
	return site, mux
}

func show(browser *entratest.Browser, address string) {
	page, err := browser.Visit(context.Background(), address)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(page.StatusCode, page.Body)
}

func Example() {
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	key := make([]byte, 32) // a real site reads this from a secret store
	rand.Read(key)

	site, err := webapp.New(fake.App(), webapp.Config{
		RedirectURI: "https://app.example/callback",
		Scopes:      []string{"User.Read"},
		Keys:        [][]byte{key},
	})
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.Handle("/me", site.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := webapp.FromContext(r.Context())
		token, err := user.Token(r.Context(), entra.Request{})
		if err != nil {
			site.Challenge(w, r, err)
			return
		}
		fmt.Fprintf(w, "%s has a token: %t", user.Account.Username, token.AccessToken != "")
	})))

	if err := fake.Mount("app.example", site.Handler(mux)); err != nil {
		log.Fatal(err)
	}
	show(fake.Browser(), "https://app.example/me")
	// Output: 200 alice@contoso.onmicrosoft.com has a token: true
}

// Only administrators see the page. Others get "access denied", here in the app's own words.
func ExampleSite_Authorize() {
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	site, mux := newSite(fake, fake.App(), webapp.Config{
		OnError: func(w http.ResponseWriter, r *http.Request, f webapp.Failure) {
			if f.OtherAccountURL != "" {
				http.Error(w, "To use another account, go to "+f.OtherAccountURL, f.Status)
				return
			}
			f.ServeHTTP(w, r)
		},
	})
	mux.Handle("/admin", site.Authorize(authz.Role("Admin"))(http.HandlerFunc(greet)))

	show(fake.Browser(), "https://app.example/admin")
	// Output: 403 To use another account, go to /signin?other_account=1&return_to=%2Fadmin
}

func greet(w http.ResponseWriter, r *http.Request) {
	user, _ := webapp.FromContext(r.Context())
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprint(w, "Hello, ", user.Identity.Name)
}

// A handler is tested with no sign-in.
func ExampleNewContext() {
	identity := entratest.NewIdentity(entratest.IdentityConfig{Name: "Bob"})
	ctx := webapp.NewContext(context.Background(), identity, nil)

	reply := httptest.NewRecorder()
	greet(reply, httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil))
	fmt.Println(reply.Body)
	// Output: Hello, Bob
}

// A B2C user edits the profile, and comes back with the new name.
func ExampleSite_SignIn() {
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	tenant, err := fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C})
	if err != nil {
		log.Fatal(err)
	}
	site, mux := newSite(fake, tenant.App(), webapp.Config{ResetPolicy: "B2C_1_reset"})

	mux.Handle("/profile/edit", site.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := webapp.FromContext(r.Context())
		site.SignIn(w, r, "/profile", entra.SignInOptions{Policy: "B2C_1_profile", Account: user.Account})
	})))
	mux.Handle("/profile", site.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := webapp.FromContext(r.Context())
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprint(w, user.Identity.Name)
	})))

	browser := fake.Browser()
	browser.NewName = "Alice Liddell"
	show(browser, "https://app.example/profile/edit")
	// Output: 200 Alice Liddell
}

// The app words a cancel itself, and leaves other failures to the default page.
func ExampleFailure() {
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	newSite(fake, fake.App(), webapp.Config{
		OnError: func(w http.ResponseWriter, r *http.Request, f webapp.Failure) {
			if errors.Is(f.Err, entra.ErrCanceled) {
				http.Error(w, "Maybe next time.", f.Status)
				return
			}
			f.ServeHTTP(w, r)
		},
	})

	browser := fake.Browser()
	browser.Choice = entratest.Cancel
	show(browser, "https://app.example/signin")
	// Output: 403 Maybe next time.
}
