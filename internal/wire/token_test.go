package wire_test

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/wire"
)

func TestTokenRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, s := client(t, entra.App{Credential: entra.Secret(secret), Capabilities: []string{"cp1"}}, answer{status: 500}, answer{body: good})
		grant := refresh(c, "rt")
		grant.Claims, grant.Origin = `{"access_token":{"nbf":1},"id_token":{}}`, "https://app.example"
		reply, err := c.Token(t.Context(), grant)
		require.NoError(t, err)
		assert.Equal(t, "a", reply.Token.Scope, "no scope in the reply means as requested")
		for _, r := range s.requests {
			assert.Equal(t, "https://app.example", r.Header.Get("Origin"))
			assert.Equal(t, url.Values{
				"client_id": {clientID}, "client_secret": {secret}, "grant_type": {"refresh_token"}, "refresh_token": {"rt"}, "scope": {"openid a"},
				"claims": {`{"access_token":{"nbf":1,"xms_cc":{"values":["cp1"]}},"id_token":{}}`},
			}, r.PostForm)
		}
		assert.Len(t, grant.Form, 2, "the caller's form is left alone")

		_, err = c.Public().Token(t.Context(), grant)
		require.NoError(t, err)
		assert.NotContains(t, s.requests[2].PostForm, "client_secret")
		assert.True(t, c.Confidential())
	})
}

func TestBadClaimsAreNotSent(t *testing.T) {
	c, s := client(t, entra.App{}, answer{body: good})
	for _, claims := range []string{
		"eyJhIjoxfQ==", "null", "[]", `{"access_token":1}`,
		`{"a":"` + strings.Repeat("x", 16<<10) + `"}`, `{"a":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + "}",
	} {
		_, err := c.Token(t.Context(), wire.Grant{Authority: c.Authority, Claims: claims})
		assert.ErrorIs(t, err, entra.ErrConfig)
	}
	assert.Empty(t, s.requests)
}

func TestNumbersAsStringsAndOtherLifetimes(t *testing.T) {
	const in2000 = 946684800 // where synctest's clock starts
	for name, row := range map[string]struct {
		members       string
		life, refresh time.Duration
	}{
		"numbers":                         {`"expires_in":3600,"expires_on":1,"not_before":1`, time.Hour, 55 * time.Minute},
		"strings":                         {`"expires_in":"3600","expires_on":"1","not_before":"1"`, time.Hour, 55 * time.Minute},
		"expires_on alone":                {fmt.Sprintf(`"expires_on":%d`, in2000+3600), time.Hour, 55 * time.Minute},
		"expires_on as a string":          {fmt.Sprintf(`"expires_in":null,"expires_on":"%d"`, in2000+3600), time.Hour, 55 * time.Minute},
		"a short life is renewed at half": {`"expires_in":60.0`, time.Minute, 30 * time.Second},
		"refresh_in comes first":          {`"expires_in":3600,"refresh_in":"60"`, time.Hour, time.Minute},
		"unless it is past the end":       {`"expires_in":3600,"refresh_in":7200`, time.Hour, 55 * time.Minute},
		"a life is ten years at most":     {`"expires_in":1e300`, 87600 * time.Hour, 87600*time.Hour - 5*time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				reply, err := exchange(t, answer{body: "\ufeff" + `{"access_token":"at","token_type":"bearer",` + row.members + "}"})
				require.NoError(t, err)
				assert.Equal(t, row.life, time.Until(reply.Token.Expiry))
				assert.Equal(t, row.refresh, time.Until(reply.RefreshAt))
			})
		})
	}
	reply, err := exchange(t, answer{body: good})
	require.NoError(t, err)
	assert.NotContains(t, fmt.Sprint(reply.Token.Expiry, reply.RefreshAt), "m=", "the monotonic clock stops while a laptop sleeps")
}

func TestABadAccessTokenDoesNotLoseTheRefreshToken(t *testing.T) {
	for _, members := range []string{
		`"access_token":"at","expires_in":0`, `"access_token":"at","expires_in":-5`, `"access_token":"at","expires_in":"NaN"`,
		`"access_token":"at","expires_on":1`, `"access_token":"at","token_type":"pop"`, `"access_token":"` + strings.Repeat("x", 256<<10+1) + `"`,
	} {
		reply, err := exchange(t, answer{body: `{"refresh_token":"new",` + members + "}"})
		assert.ErrorIs(t, err, entra.ErrInvalidResponse)
		assert.Equal(t, wire.Reply{RefreshToken: "new"}, reply)
	}
}

func TestRepliesWithNoUsableToken(t *testing.T) {
	for _, body := range []string{
		"", "{}", "[]", `{"access_token":"at"`, `{"access_token":7}`, `{"access_token":{"a":"b"}}`, `{"ACCESS_TOKEN":"at"}`,
		`{"refresh_token":"` + strings.Repeat("x", 256<<10+1) + `"}`,
		`{"access_token":"at","a":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + "}",
	} {
		reply, err := exchange(t, answer{body: body})
		assert.ErrorIs(t, err, entra.ErrInvalidResponse)
		assert.Zero(t, reply)
	}
}

func TestOnlyControlCharactersSpoilAToken(t *testing.T) {
	for _, member := range []string{"access_token", "id_token", "refresh_token"} {
		read := func(token string) (wire.Reply, error) {
			fields := url.Values{"access_token": {"at"}, "refresh_token": {"new"}}
			fields.Set(member, token)
			return wire.ReadReply(fields.Get, time.Now(), nil)
		}
		for _, token := range []string{"x1\ny1", "x1\r", "\x00x1", "x1\ty1", "x1\x1b", "x1\x7f", "x1\u0085"} {
			reply, err := read(token)
			require.ErrorIs(t, err, entra.ErrInvalidResponse, "%s %q", member, token)
			assert.NotContains(t, err.Error(), "x1")
			assert.Zero(t, reply.Token)
			if member == "refresh_token" {
				assert.Empty(t, reply.RefreshToken)
			} else {
				assert.Equal(t, "new", reply.RefreshToken, "a sound refresh token is not lost")
			}
		}
		for _, token := range []string{"M.C5_BAY.0.U.-Cq!*$", `a b"c\d,e`, "é€"} {
			_, err := read(token)
			assert.NoError(t, err, "%s %q", member, token)
		}
	}
}

func TestAnErrorIsBounded(t *testing.T) {
	huge := strings.Repeat("é", 10<<10)
	_, err := exchange(t, answer{status: 400, body: fmt.Sprintf(`{"error":"x","error_description":"a%s","claims":"%[1]s","error_codes":[%s1]}`, huge, strings.Repeat("1,", 99))})
	e := flowtest.Details(t, err)
	assert.Len(t, e.Description, 4<<10-1)
	assert.Len(t, e.Numbers, 16)
	assert.Empty(t, e.Claims)
}

func FuzzTokenReply(f *testing.F) {
	f.Add(good)
	f.Add(`{"access_token":"a\u00e9","token_type":"Bearer","expires_in":"60","refresh_in":30,"refresh_token":"r","scope":"a b"}`)
	f.Add(`{"access_token":"a","expires_on":"9223372036854775807","refresh_token_expires_in":1e400}`)
	f.Add(`{"access_token":"a","expires_on":-9223372036854775808}`)
	f.Fuzz(func(t *testing.T, body string) {
		fields, _ := wire.JSON([]byte(body))
		sent := time.Now()
		reply, err := wire.ReadReply(fields, sent, []string{"a"})
		require.GreaterOrEqual(t, reply.RefreshLife, time.Duration(0))
		if err != nil {
			require.ErrorIs(t, err, entra.ErrInvalidResponse)
			require.Zero(t, reply.Token)
		} else if !reply.Token.Expiry.IsZero() {
			require.NotEmpty(t, reply.Token.AccessToken)
			require.WithinRange(t, reply.Token.Expiry, sent, sent.AddDate(10, 0, 0))
			require.WithinRange(t, reply.RefreshAt, sent, reply.Token.Expiry)
		}
	})
}

func FuzzError(f *testing.F) {
	f.Add(uint16(200), `{"error":"invalid_grant","error_description":"AADSTS50076: no\r\nTrace ID: t\r\nTimestamp: 2020-01-02 03:04:05Z","error_codes":[50076],"claims":"{}"}`)
	f.Add(uint16(200), `{"ErrorId":"PortalSTS0001","ErrorMessage":"a\nb","Timestamp":"4/5/2019 10:02:11 AM"}`)
	f.Add(uint16(303), "<html>")
	kinds := []error{
		entra.ErrInteractionRequired, entra.ErrCanceled, entra.ErrPasswordReset, entra.ErrBadPassword, entra.ErrDenied, entra.ErrExpired,
		entra.ErrInvalidClient, entra.ErrUnavailable, entra.ErrInvalidResponse, entra.ErrInvalidToken,
	}
	f.Fuzz(func(t *testing.T, offset uint16, body string) {
		status := 200 + int(offset%400)
		e := wire.Failure(wire.Response{Status: status, Body: []byte(body)})
		if e == nil {
			require.Equal(t, 200, status)
			return
		}
		require.True(t, slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(e, kind) }), "every error has a kind")
		require.True(t, utf8.ValidString(e.Error()))
		require.False(t, strings.ContainsAny(e.Error(), "\r\n\x1b"))
	})
}
