package wire_test

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/wire"
)

func TestRecordedTokenReplies(t *testing.T) {
	const asRequested = "a"
	for name, row := range map[string]struct {
		life, renew, refreshLife float64
		refreshToken, idToken    bool
		scope, home              string
	}{
		"entra-v2-app-only":       {3599, 3299, 0, false, false, asRequested, ""},
		"entra-v2-refresh-in":     {86399, 43199, 0, false, false, asRequested, ""},
		"entra-v2-client-info":    {3600, 3300, 0, true, true, "Calendars.Read", "9f4880d8-80ba-4c40-97bc-f7a23c703084.f645ad92-e38d-4d1a-b510-d1b09a74a8ca"},
		"entra-v2-cae-foci":       {86399, 86099, 0, true, true, "https://management.azure.com/.default", "a728c91a-47c9-4502-ba05-360840826636.54826b22-38d6-4fb2-bad9-b7b93a3e9c5a"},
		"entra-v1-string-numbers": {3600, 3300, 0, false, false, asRequested, ""},
		"b2c-string-numbers":      {3600, 3300, 0, true, false, "90c0fe63-bcf2-44d5-8fb7-b8bbc0b29dc6", ""},
		"b2c-refresh":             {3600, 3300, 1209600, true, true, asRequested, ""},
		"b2c-client-info": {3600, 3300, 1209600, true, true, "https://iosmsalb2c.onmicrosoft.com/webapitest/user.read",
			"ad020f8e-b1ba-44b2-bd69-c22be86737f5-b2c_1_signin.ba6c0d94-a8da-45b2-83ae-33871f9c2dd8"},
	} {
		t.Run(name, func(t *testing.T) {
			body := flowtest.Capture(t, "token/"+name+".json")
			synctest.Test(t, func(t *testing.T) {
				r, err := exchange(t, answer{body: body})
				require.NoError(t, err)
				assert.Equal(t, "REDACTED", r.Token.AccessToken)
				assert.Equal(t, []float64{row.life, row.renew, row.refreshLife},
					[]float64{time.Until(r.Token.Expiry).Seconds(), time.Until(r.RefreshAt).Seconds(), r.RefreshLife.Seconds()})
				assert.Equal(t, []bool{row.refreshToken, row.idToken}, []bool{r.RefreshToken != "", r.IDToken != ""})
				assert.Contains(t, strings.Fields(r.Token.Scope), row.scope)
				info, err := base64.RawURLEncoding.DecodeString(r.ClientInfo)
				require.NoError(t, err)
				home, _ := wire.JSON(info)
				assert.Equal(t, row.home, strings.Trim(home("uid")+"."+home("utid"), "."))
			})
		})
	}
	t.Run("b2c-no-access-token", func(t *testing.T) {
		reply, err := exchange(t, answer{body: flowtest.Capture(t, "token/b2c-no-access-token.json")})
		require.NoError(t, err)
		assert.Equal(t, wire.Reply{IDToken: "REDACTED"}, reply)
	})
	t.Run("device-code-start", func(t *testing.T) {
		c, _ := client(t, entra.App{}, answer{body: flowtest.Capture(t, "token/device-code-start.json")})
		response, err := c.Post(t.Context(), wire.DeviceCode, wire.Grant{Authority: c.Authority})
		require.NoError(t, err)
		fields, _ := wire.JSON(response.Body)
		interval, _ := wire.Seconds(fields("interval"))
		life, _ := wire.Seconds(fields("expires_in"))
		assert.Equal(t, []time.Duration{5 * time.Second, 15 * time.Minute}, []time.Duration{interval, life})
		assert.Empty(t, fields("verification_uri_complete"))
	})
}

func TestRecordedErrors(t *testing.T) {
	for name, row := range map[string]struct {
		status, requests               int
		kind                           error
		dead                           bool
		code, correlation, time, inErr string
	}{
		"interaction-required-claims": {400, 1, entra.ErrInteractionRequired, false, "AADSTS50079", "aaaa0000", "2017-05-01 22:43:20", "multifactor"},
		"invalid-grant-bad-token":     {400, 1, entra.ErrInteractionRequired, true, "AADSTS50173", "837ecc82", "2021-10-29 13:56:27", "revoked"},
		"consent-required":            {400, 1, entra.ErrConsentRequired, false, "AADSTS65001", "b97053e5", "2020-03-12 12:04:38", "consent"},
		"invalid-client-secret":       {401, 1, entra.ErrInvalidClient, false, "AADSTS7000215", "7b12f9bb", "2022-03-02 18:25:26", "Secret ID"},
		"authorization-pending":       {400, 1, entra.ErrUnavailable, false, "AADSTS70016", "d46cd437", "2021-10-29 13:45:24", "pending"},
		"temporarily-unavailable":     {503, 2, entra.ErrUnavailable, false, "AADSTS90033", "1409d806", "2020-09-28 21:43:07", "later"},
		"b2c-bad-password":            {400, 1, entra.ErrBadPassword, false, "AADB2C90225", "9b3c19e2", "2019-01-30 13:35:09", "password"},
		"b2c-grant-expired":           {400, 1, entra.ErrInteractionRequired, true, "AADB2C90080", "6704e0c0", "2025-10-09 13:50:38", "expired"},
	} {
		t.Run(name, func(t *testing.T) {
			body := flowtest.Capture(t, "error/"+name+".json")
			synctest.Test(t, func(t *testing.T) {
				c, s := client(t, entra.App{}, answer{status: row.status, body: body})
				grant := refresh(c, "old-refresh-token")
				if name == "b2c-bad-password" {
					grant.Form = url.Values{"grant_type": {"password"}}
				}
				_, err := c.Token(t.Context(), grant)
				require.ErrorIs(t, err, row.kind)
				assert.ErrorContains(t, err, row.inErr)
				assert.Len(t, s.requests, row.requests)
				assert.Equal(t, row.dead, wire.JudgeRefresh(err, true).RefreshTokenDead)
				e := flowtest.Details(t, err)
				assert.Equal(t, []string{row.code, row.correlation, row.time}, []string{e.ServiceCode, e.CorrelationID[:8], e.Timestamp.Format(time.DateTime)})
				assert.Equal(t, row.status, e.StatusCode)
				if name == "interaction-required-claims" {
					assert.Equal(t, `{"access_token":{"polids":{"essential":true,"values":["9ab03e19-ed42-4168-b6b7-7001fb3e933a"]}}}`, e.Claims)
				}
			})
		})
	}
	t.Run("throttled-429", func(t *testing.T) {
		_, err := exchange(t, answer{status: 429, header: http.Header{"Retry-After": {"60"}}, body: flowtest.Capture(t, "error/throttled-429.txt")})
		require.ErrorIs(t, err, entra.ErrUnavailable)
		assert.Equal(t, time.Minute, flowtest.Details(t, err).RetryAfter)
	})
}
