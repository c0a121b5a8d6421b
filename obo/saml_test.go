package obo_test

import (
	"encoding/base64"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
)

// samlApp registers a SAML service, and returns its entity ID.
func (w *world) samlApp(entityID string) string {
	flowtest.Must(w.fake.Tenant().AddApp(entratest.AppConfig{IdentifierURIs: []string{entityID}, Scopes: []string{"user_impersonation"}}))
	return entityID
}

func TestOBOForSAML(t *testing.T) {
	w, ctx := setUp(t), t.Context()
	assertion, entityID := w.assertion(minted{}), w.samlApp("https://crm.example")
	req := entra.Request{Scopes: []string{entityID + "/.default"}}
	jwt := w.token(assertion, req)
	for _, tc := range []struct {
		version        obo.SAMLVersion
		tokenType, xml string
	}{
		{obo.SAML1, "urn:ietf:params:oauth:token-type:saml1", "SAML:1.0:assertion"},
		{obo.SAML2, "urn:ietf:params:oauth:token-type:saml2", "SAML:2.0:assertion"},
	} {
		got := flowtest.Must(w.client.SAML(ctx, assertion, entityID, tc.version))
		assert.Equal(t, tc.tokenType, w.fake.LastTokenRequest().Form.Get("requested_token_type"))
		assert.Contains(t, string(got.XML), tc.xml)
		assert.Equal(t, got.Encoded, base64.RawURLEncoding.EncodeToString(got.XML))
		got.XML[0] = 'x'
		again := flowtest.Must(w.client.SAML(ctx, assertion, entityID, tc.version))
		assert.Equal(t, got.Encoded, base64.RawURLEncoding.EncodeToString(again.XML), "a caller cannot change the cache")
	}
	assert.Equal(t, jwt, w.token(assertion, req))
	assert.Equal(t, 3, w.fake.TokenRequestCount())

	bob := w.bob()
	assert.Contains(t, string(flowtest.Must(w.client.SAML(ctx, w.assertion(minted{User: bob}), entityID, obo.SAML2)).XML), bob.Username())
}

func TestTheEntityIDBecomesTheScope(t *testing.T) {
	w := setUp(t)
	assertion := w.assertion(minted{})
	for entityID, scope := range map[string]string{
		"https://crm.example":              "https://crm.example/.default",
		"https://CRM.example":              "https://CRM.example/.default", // the case reaches the Audience
		"https://crm.example/":             "https://crm.example//.default",
		"urn:crm":                          "urn:crm/.default",
		"testapp":                          "spn:testapp/.default",
		"spn:other":                        "spn:other/.default",
		"\ufeffhttps://a.example/.default": "https://a.example/.default",
	} {
		w.fake.ReplaceNextTokenReply(200, object{"access_token": "PGEvPg", "expires_in": 3600})
		flowtest.Must(w.client.SAML(t.Context(), assertion, entityID, obo.SAML2))
		assert.Equal(t, scope, w.fake.LastTokenRequest().Form.Get("scope"))
	}
}

func TestSAMLReplies(t *testing.T) {
	const xml = "<a>???>>>é</a>"
	for name, encoding := range map[string]*base64.Encoding{"base64url": base64.RawURLEncoding, "padded base64url": base64.URLEncoding, "standard base64": base64.StdEncoding} {
		t.Run("in "+name+", with quoted numbers and no scope", func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := setUp(t)
				w.fake.ReplaceNextTokenReply(200, object{
					"token_type": "Bearer", "expires_in": "3296", "ext_expires_in": "0", "expires_on": "1529627844", "resource": "urn:crm",
					"access_token": encoding.EncodeToString([]byte(xml + " ")), "issued_token_type": obo.SAML2, "refresh_token": "r",
				})
				got := flowtest.Must(w.client.SAML(t.Context(), w.assertion(minted{}), "urn:crm", obo.SAML2))
				assert.Equal(t, xml+" ", string(got.XML))
				assert.Equal(t, 3296*time.Second, time.Until(got.Expiry))
			})
		})
	}
	for name, members := range map[string]object{
		"a JWT":               {"access_token": "e30.e30.e30", "issued_token_type": nil},
		"base64 of no XML":    {"access_token": "e30"},
		"the other version's": {"issued_token_type": obo.SAML1},
	} {
		t.Run(name+" is refused, and not cached", func(t *testing.T) {
			w := setUp(t)
			assertion, entityID := w.assertion(minted{}), w.samlApp("urn:crm")
			w.fake.EditNextTokenReply(members)
			_, err := w.client.SAML(t.Context(), assertion, entityID, obo.SAML2)
			assert.ErrorIs(t, err, entra.ErrInvalidResponse)
			assert.Contains(t, string(flowtest.Must(w.client.SAML(t.Context(), assertion, entityID, obo.SAML2)).XML), "SAML:2.0")
		})
	}
}

func TestSAMLRefusesBadInput(t *testing.T) {
	w := setUp(t)
	assertion := w.assertion(minted{})
	for entityID, version := range map[string]obo.SAMLVersion{"urn:crm": "saml3", "": obo.SAML2, "urn:a urn:b": obo.SAML2, "urn:a,": obo.SAML2, "urn:a\u200bb": obo.SAML2} {
		_, err := w.client.SAML(t.Context(), assertion, entityID, version)
		assert.ErrorIs(t, err, entra.ErrConfig, entityID)
	}
	assert.Zero(t, w.fake.TokenRequestCount())
}
