package authority

import (
	"net/url"
	"strings"
)

// ExchangeAudience returns the audience that a federated credential must have at
// tokenURL, without "/.default". A host that names no cloud, such as a custom
// domain, gets the public cloud's.
func ExchangeAudience(tokenURL string) string {
	public := clouds[0].exchangeAudience
	u, err := url.Parse(tokenURL)
	if err != nil {
		return public
	}
	host := strings.ToLower(u.Hostname())
	for _, c := range clouds {
		if c.isLoginHost(host) || strings.HasSuffix(host, c.b2c) {
			return c.exchangeAudience
		}
	}
	return public
}
