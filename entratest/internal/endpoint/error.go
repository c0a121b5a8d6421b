package endpoint

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

// errorBody is the refusal in Entra's shape, or in B2C's, which has its details only in the text.
func (c *Exchange) errorBody(r *refusal.Refusal) jwt.Object {
	trace, now := ids.NewGUID(), c.Dir.Now().UTC().Format("2006-01-02 15:04:05Z")
	correlation := strings.ToLower(c.Request.Header.Get("Client-Request-Id"))
	if !ids.GUIDPattern.MatchString(correlation) {
		correlation = ids.NewGUID()
	}
	body := jwt.Object{"error": r.OAuthCode(c.B2C)}
	tail := "\r\nCorrelation ID: " + correlation + "\r\nTimestamp: " + now
	if c.B2C {
		body["error_description"] = r.Summary(true) + tail + "\r\n"
		return body
	}
	jwt.Overlay(body, jwt.Object{
		"error_description": r.Summary(false) + "\r\nTrace ID: " + trace + tail,
		"timestamp":         now, "trace_id": trace, "correlation_id": correlation,
	})
	if r.Number != 0 {
		body["error_codes"], body["error_uri"] = []int{r.Number}, fmt.Sprintf("%s/error?code=%d", c.Origin, r.Number)
	}
	jwt.SetIf(body, "suberror", r.Sub)
	jwt.SetIf(body, "claims", r.Claims)
	return body
}

func (c *Exchange) Refuse(r *refusal.Refusal) {
	switch {
	case r == refusal.NotFound:
		http.Error(c.Writer, r.Text, r.Status)
	case r.OAuthCode(c.B2C) == refusal.InvalidClient && r.Status == 0:
		c.JSON(http.StatusUnauthorized, c.errorBody(r))
	default:
		c.JSON(cmp.Or(r.Status, http.StatusBadRequest), c.errorBody(r))
	}
}

// ErrorValues is the refusal as it goes to a redirect URI.
func (c *Exchange) ErrorValues(r *refusal.Refusal) url.Values {
	if r.Code == refusal.InvalidGrant { // which only the token endpoint says
		r = r.As(refusal.AccessDenied)
	}
	body := c.errorBody(r)
	v := url.Values{}
	for _, name := range []string{"error", "error_description", "error_uri"} {
		if text, ok := body[name].(string); ok {
			v.Set(name, text)
		}
	}
	if r == refusal.Canceled && !c.B2C {
		v.Set("error_subcode", r.Sub)
	}
	return v
}
