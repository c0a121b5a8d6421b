package webapp_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
)

func TestWhatARefusedRefreshDoesToASession(t *testing.T) {
	const ends, dropped, repeated, askedAgain = "the session ends", "the refresh token is dropped", "repeated", "asked again"
	for name, row := range map[string]struct {
		code, description, want string
	}{
		"the sign-in was revoked":        {"invalid_grant", "AADSTS50173: x", ends},
		"the password changed":           {"invalid_grant", "AADSTS50133: x", ends},
		"B2C revoked the grant":          {"invalid_grant", "AADB2C90129: x", ends},
		"the user is disabled":           {"invalid_grant", "AADSTS50057: x", ends},
		"the user is deleted":            {"invalid_grant", "AADSTS50034: x", ends},
		"the refresh token expired":      {"invalid_grant", "AADSTS700082: x", dropped},
		"B2C's grant expired":            {"invalid_grant", "AADB2C90080: x", dropped},
		"the refusal gives no reason":    {"invalid_grant", "x", dropped},
		"the sign-in is too old":         {"invalid_grant", "AADSTS70043: x", repeated},
		"the account is locked":          {"invalid_grant", "AADSTS50053: x", repeated},
		"a policy denies access":         {"invalid_grant", "AADSTS53003: x", repeated},
		"the service wants MFA":          {"interaction_required", "AADSTS50076: x", askedAgain},
		"the service wants more consent": {"invalid_grant", "AADSTS65001: x", askedAgain},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t, func(f *fixture) {
					if strings.HasPrefix(row.description, "AADB2C") {
						b2c(f)
					}
				})
				cookies := f.cookies(f.signedIn())
				refresh := func() error {
					_, err := f.user.Token(t.Context(), entra.Request{ForceRefresh: true})
					return err
				}
				body := fmt.Sprintf(`{"error":%q,"error_description":%q}`, row.code, row.description)
				f.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Status: http.StatusBadRequest, Body: body, Times: 1})
				require.Error(t, refresh())
				assert.Equal(t, row.want != ends, f.works(cookies))

				time.Sleep(29 * time.Second)
				assert.Equal(t, row.want == askedAgain, refresh() == nil, "within 30 seconds")
				time.Sleep(time.Second)
				assert.Equal(t, row.want == askedAgain || row.want == repeated, refresh() == nil, "after 30 seconds")
			})
		})
	}
}

func TestARevocationEndsASessionUnderAnyNameOfItsTenant(t *testing.T) {
	for name, row := range map[string]struct {
		authority, asked func(*entratest.Tenant) string
	}{
		"the request names the domain":   {(*entratest.Tenant).ID, (*entratest.Tenant).Domain},
		"the authority names the domain": {(*entratest.Tenant).Domain, (*entratest.Tenant).ID},
		"the site serves many tenants":   {func(*entratest.Tenant) string { return "organizations" }, (*entratest.Tenant).Domain},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, func(f *fixture) {
				f.app.Authority = f.fake.Authority(row.authority(f.fake.Tenant()))
				f.app.AllowTenant = entra.AnyTenant
			})
			cookies := f.cookies(f.signedIn())
			f.fake.User().Revoke()
			_, err := f.user.Token(t.Context(), entra.Request{Tenant: row.asked(f.fake.Tenant()), ForceRefresh: true})
			require.ErrorIs(t, err, entra.ErrInteractionRequired)
			assert.False(t, f.works(cookies))
		})
	}
}
