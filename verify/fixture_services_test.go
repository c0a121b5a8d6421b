package verify_test

import "github.com/entra/entra"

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
