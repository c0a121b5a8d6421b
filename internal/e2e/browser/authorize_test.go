package browser

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra/entratest"
)

func TestADeniedVisitorCanUseAnotherAccount(t *testing.T) {
	inEverySetup(t, func(t *testing.T, s *site, b *tab) {
		s.addUser(t, entratest.UserConfig{Username: "bob", Name: "Bob", Roles: []string{"Admin"}})
		b.open(s.url+"/admin?tab=2", "#page-signin")
		b.click("#user-0", "#other-account")
		assert.Equal(t, "Access is denied", b.text("h1"))
		assert.Equal(t, http.StatusForbidden, b.status())

		b.click("#other-account", "#page-signin")
		assert.Equal(t, "select_account", b.parameter("prompt"))
		b.back("#other-account")
		b.click("#other-account", "#page-signin")
		b.click("#cancel", "#retry")
		b.click("#retry", "#other-account")
		assert.Contains(t, b.text("#account"), alice, "backing out keeps the session")

		b.click("#other-account", "#page-signin")
		b.click("#user-0", "#other-account")
		b.click("#other-account", "#page-signin")
		b.click("#user-1", "#user")
		assert.Equal(t, "Bob", b.text("#user"))
		assert.Equal(t, s.url+"/admin?tab=2", b.address())
	})
}

func TestARuleStepsUpForAnAuthenticationContext(t *testing.T) {
	inEverySetup(t, func(t *testing.T, s *site, b *tab) {
		s.tenant.RequireMFAForContext("c1")
		s.signIn(b)
		assert.Equal(t, http.StatusUnauthorized, eval[int](b, `fetch("/approve").then(reply => reply.status)`))

		b.open(s.url+"/approve", "#page-mfa")
		assert.Contains(t, b.parameter("claims"), `"id_token":{"acrs"`)
		b.click("#cancel", "#failure")
		b.click("#retry", "#page-mfa")
		b.click("#continue", "#user")
		assert.Equal(t, s.url+"/approve", b.address())
		assert.Equal(t, http.StatusOK, eval[int](b, `fetch("/approve").then(reply => reply.status)`))
	})
}
