package peers

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/AzureAD/microsoft-authentication-library-for-go/apps/confidential"
	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/authcode/loopback"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/devicecode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/ropc"
)

// listed are the expected differences in the last request to each endpoint.
type listed map[entratest.Endpoint][]difference

func post(lists ...[]difference) []difference {
	return slices.Concat(inEveryPost, slices.Concat(lists...))
}

// compare has both libraries get a token, and fails on a difference that is not
// listed, or one that is listed and not found.
func (w *world) compare(want listed, ours, msal func()) {
	w.t.Helper()
	sentBy := func(library func()) map[entratest.Endpoint]fields {
		w.ClearRequests()
		library()
		sent := map[entratest.Endpoint]fields{}
		for endpoint := range want {
			sent[endpoint] = w.last(endpoint)
		}
		return sent
	}
	ourRequests, msalRequests := sentBy(ours), sentBy(msal)
	for endpoint, list := range want {
		w.checkDifferences(fmt.Sprint(endpoint), list, differences(ourRequests[endpoint], msalRequests[endpoint]))
	}
}

// checkDifferences fails unless the differences found in a request are those of the list.
func (w *world) checkDifferences(request string, list, found []difference) {
	t := w.t
	t.Helper()
	for _, d := range list {
		assert.NotEmpty(t, d.reason, "%s: %s has no reason", request, d.field)
		d.reason = ""
		if i := slices.Index(found, d); i >= 0 {
			found = slices.Delete(found, i, i+1)
		} else {
			t.Errorf("%s: stale difference in %s: ours %q, MSAL's %q", request, d.field, d.ours, d.msal)
		}
	}
	for _, d := range found {
		t.Errorf("%s: unlisted difference in %s: ours %q, MSAL's %q", request, d.field, d.ours, d.msal)
	}
}

func (w *world) ourCode(opts entra.SignInOptions) entra.Source {
	client := must(authcode.New(w.App(), authcode.Config{RedirectURI: entratest.RedirectURI, Scopes: w.userScopes}))(w)
	attempt := must(client.Begin(w.ctx(), opts))(w)
	reply := must(w.Browser().SignIn(w.ctx(), attempt.URL))(w)
	return client.For(must(client.Complete(w.ctx(), attempt, reply))(w).Account)
}

func (w *world) token(source entra.Source, req entra.Request) { must(source.Token(w.ctx(), req))(w) }

func (w *world) ourAppToken(app entra.App, req entra.Request) {
	w.token(must(clientcred.New(app, clientcred.Config{Scopes: w.appScopes}))(w), req)
}

func (w *world) appWith(credential entra.Credential) entra.App {
	app := w.App()
	app.Credential = credential
	return app
}

func TestCodeRequests(t *testing.T) {
	t.Run("in a web app, with hints and claims", func(t *testing.T) {
		w := newWorld(t)
		const challenge = `{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`
		user, domain := w.User().Username(), w.Tenant().Domain()
		w.compare(listed{entratest.AuthorizeEndpoint: inWebAuthorizeURL, entratest.TokenEndpoint: post(inWebCode)},
			func() { w.ourCode(entra.SignInOptions{LoginHint: user, DomainHint: domain, Claims: challenge}) },
			func() {
				client, claims := w.msal(w.msalSecret()), confidential.WithClaims(challenge)
				address := must(client.AuthCodeURL(w.ctx(), w.App().ClientID, entratest.RedirectURI, w.userScopes,
					confidential.WithLoginHint(user), confidential.WithDomainHint(domain), claims))(w)
				code := must(w.Browser().SignIn(w.ctx(), address))(w).Get("code")
				must(client.AcquireTokenByAuthCode(w.ctx(), code, entratest.RedirectURI, w.userScopes, claims))(w)
			})
	})
	t.Run("on loopback", func(t *testing.T) {
		w := newWorld(t)
		w.compare(listed{entratest.AuthorizeEndpoint: inLoopbackAuthorizeURL, entratest.TokenEndpoint: post()},
			func() {
				w.token(must(loopback.New(w.PublicApp(), loopback.Config{Scopes: w.userScopes, Open: w.visit}))(w), entra.Request{})
			},
			func() { w.msalInteractive() })
	})
}

func TestRefreshRequest(t *testing.T) {
	w := newWorld(t)
	w.compare(listed{entratest.TokenEndpoint: post()},
		func() { w.token(w.ourCode(entra.SignInOptions{}), entra.Request{ForceRefresh: true}) },
		func() { w.msalRefresh() })
	assert.Equal(t, "refresh_token", w.last(entratest.TokenEndpoint)["grant_type"])
}

func TestOnBehalfOfRequests(t *testing.T) {
	compare := func(w *world, ours entra.Credential, msal confidential.Credential, more []difference) {
		assertion := w.callersToken()
		w.compare(listed{entratest.TokenEndpoint: post(inOnBehalfOf, more)},
			func() {
				w.token(must(obo.New(w.appWith(ours), obo.Config{Scopes: w.userScopes}))(w).For(assertion), entra.Request{})
			},
			func() { w.msalOnBehalfOf(msal, assertion) })
	}
	t.Run("with a secret", func(t *testing.T) {
		w := newWorld(t)
		compare(w, w.App().Credential, w.msalSecret(), nil)
	})
	t.Run("with a certificate", func(t *testing.T) {
		w := newWorld(t)
		compare(w, w.certificate, w.msalCertificate(), inCertificateAssertion)
	})
}

func TestClientCredentialsRequests(t *testing.T) {
	compare := func(w *world, ours entra.Credential, msal confidential.Client, more ...[]difference) {
		w.compare(listed{entratest.TokenEndpoint: post(append(more, inClientCredentials)...)},
			func() { w.ourAppToken(w.appWith(ours), entra.Request{}) },
			func() { must(msal.AcquireTokenByCredential(w.ctx(), w.appScopes))(w) })
	}
	t.Run("with a secret", func(t *testing.T) {
		w := newWorld(t)
		compare(w, w.App().Credential, w.msal(w.msalSecret()))
	})
	t.Run("with a certificate", func(t *testing.T) {
		w := newWorld(t)
		compare(w, w.certificate, w.msal(w.msalCertificate()), inAppAssertion, inCertificateAssertion)
	})
	t.Run("with a certificate and its chain", func(t *testing.T) {
		w := newWorld(t)
		w.certificate.SendChain = true
		compare(w, w.certificate, w.msal(w.msalCertificate(), confidential.WithX5C()), inAppAssertion, inCertificateAssertion)
		assert.Contains(t, w.last(entratest.TokenEndpoint), "jose x5c")
	})
	t.Run("with a capability merged into a claims challenge", func(t *testing.T) {
		w := newWorld(t)
		const revoked = `{"access_token":{"nbf":{"essential":true,"value":"1603742800"}}}`
		app := w.App()
		app.Capabilities = []string{"cp1"}
		msal := w.msal(w.msalSecret(), confidential.WithClientCapabilities(app.Capabilities))
		w.compare(listed{entratest.TokenEndpoint: post(inClientCredentials)},
			func() { w.ourAppToken(app, entra.Request{Claims: revoked}) },
			func() { must(msal.AcquireTokenByCredential(w.ctx(), w.appScopes, confidential.WithClaims(revoked)))(w) })
	})
}

// MSAL also asks beforehand whether the user is federated, and if so sends the
// password to the federation's server by WS-Trust. The library does neither.
func TestPasswordRequest(t *testing.T) {
	w := newWorld(t)
	client := must(ropc.New(w.PublicApp(), ropc.Config{Scopes: w.userScopes}))(w)
	w.compare(listed{entratest.TokenEndpoint: post()},
		func() { must(client.SignIn(w.ctx(), w.User().Username(), w.User().Password(), entra.Request{}))(w) },
		func() { w.msalPassword() })
}

func TestDeviceCodeRequests(t *testing.T) {
	w := newWorld(t)
	enter := func(ctx context.Context, code devicecode.Code) error {
		return w.Browser().EnterCode(ctx, code.UserCode)
	}
	client := must(devicecode.New(w.PublicApp(), devicecode.Config{Scopes: w.userScopes, Show: enter}))(w)
	w.compare(listed{entratest.DeviceCodeEndpoint: post(), entratest.TokenEndpoint: post(inDevicePoll)},
		func() { w.token(client, entra.Request{}) },
		func() { w.msalDevice() })
}
