package verify_test

import (
	"context"
	"crypto/rand"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/internal/flowtest"
)

// service is one kind of authority, which publishes ownKey.
type service struct {
	authority    entra.Authority
	base, issuer string
	header       object // of its access tokens
	claims       object // of all its tokens
}

var (
	workforce = service{
		authority: entra.Tenant(tenantA),
		base:      login + tenantA + "/v2.0",
		issuer:    login + tenantA + "/v2.0",
	}
	externalID = service{
		authority: entra.ExternalID("shop"),
		base:      "https://shop.ciamlogin.com/shop.onmicrosoft.com/v2.0",
		issuer:    "https://" + tenantA + ".ciamlogin.com/" + tenantA + "/v2.0",
	}
	b2c = service{
		authority: entra.B2C("shop", "B2C_1_in"),
		base:      "https://shop.b2clogin.com/shop.onmicrosoft.com/B2C_1_in/v2.0",
		issuer:    "https://shop.b2clogin.com/" + tenantA + "/v2.0/",
		claims:    object{"tfp": "B2C_1_in"},
	}
	provider = service{
		authority: entra.OIDC("https://id.example"),
		base:      "https://id.example",
		issuer:    "https://id.example",
		header:    object{"typ": "at+jwt"},
	}
)

func (s service) app() entra.App {
	return publishing(s.base, s.issuer, ownJWK(nil)).app(s.authority)
}

func (s service) accessToken(changes object) string {
	return sign(s.header, with(access(s.issuer, s.claims), changes))
}

func (s service) idToken(header, changes object) string {
	plain := with(access(s.issuer, s.claims), object{"azp": nil, "scp": nil})
	return sign(header, with(plain, changes))
}

// signingIn is the service with a token endpoint, which answers any grant with
// the ID token that mint returns for the time on the service's clock.
type signingIn struct {
	service
	ahead  time.Duration // of this machine's clock
	noDate bool
	mint   func(now time.Time) string
}

func (s *signingIn) app() entra.App {
	app := s.service.app()
	app.HTTPClient = &http.Client{Transport: s}
	return app
}

func (s *signingIn) RoundTrip(r *http.Request) (*http.Response, error) {
	now := time.Now().Add(s.ahead)
	site := publishing(s.base, s.issuer, ownJWK(nil))
	site[s.base+wellKnown] = text(object{
		"issuer": s.issuer, "jwks_uri": keysURL, "authorization_endpoint": s.base + "/authorize", "token_endpoint": s.base + "/token",
	})
	switch {
	case strings.HasSuffix(r.URL.Path, "/devicecode"):
		site[r.URL.String()] = text(object{"device_code": "d", "user_code": "u", "verification_uri": "https://device.example", "expires_in": 900})
	case r.Method == http.MethodPost:
		site[r.URL.String()] = text(object{
			"access_token": rand.Text(), "refresh_token": rand.Text(), "id_token": s.mint(now),
			"expires_in": 3600, "expires_on": now.Add(time.Hour).Unix(),
		})
	}
	response, err := site.RoundTrip(r)
	if !s.noDate {
		response.Header.Set("Date", now.UTC().Format(http.TimeFormat))
	}
	return response, err
}

// signIn runs the code flow, whose ID token has the given claims, and an hour
// to live on the service's clock.
func (s *signingIn) signIn(ctx context.Context, header, changes object) (*authcode.Client, entra.SignIn, error) {
	client := flowtest.Must(authcode.New(s.app(), authcode.Config{RedirectURI: redirectURI, Scopes: apiScopes}))
	attempt := flowtest.Must(client.Begin(ctx, entra.SignInOptions{}))
	s.mint = func(now time.Time) string {
		claims := issuedAt(now, nonceOf(attempt))
		maps.Copy(claims, changes)
		return s.idToken(header, claims)
	}
	in, err := client.Complete(ctx, attempt, url.Values{"code": {"c"}, "state": {attempt.State}})
	return client, in, err
}

const redirectURI = "https://app.example/callback"

var apiScopes = []string{"api://orders/read"}

func issuedAt(now time.Time, nonce string) object {
	return object{"iat": now.Unix(), "nbf": now.Unix(), "exp": now.Add(time.Hour).Unix(), "nonce": nonce}
}

func nonceOf(attempt entra.Attempt) string { return flowtest.Query(attempt.URL).Get("nonce") }
