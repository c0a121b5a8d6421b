package portal_test

import (
	"encoding/base64"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/implicit/portal"
	"github.com/entra/entra/internal/flowtest"
)

func answeredBy(t *testing.T, answer func(*http.Request) *http.Response) *portal.Client {
	transport := flowtest.RoundTripFunc(func(r *http.Request) (*http.Response, error) { return answer(r), nil })
	client, err := portal.New(portal.Config{URL: "portal.example", ClientID: "api", HTTPClient: &http.Client{Transport: transport}})
	require.NoError(t, err)
	return client
}

// No reply that was written before the request can know its state and nonce.
func FuzzTokenReply(f *testing.F) {
	f.Add(uint8(0), "", `{"status":401}`, "")
	f.Add(uint8(0), "\ufeff<html>", "", "")
	f.Add(uint8(0), "eyJhbGciOiJSUzI1NiJ9.e30.AA", "", "")
	f.Add(uint8(102), "", "", "/SignIn?ReturnUrl=%2F")
	f.Add(uint8(200), `{"ErrorId":"PortalSTS0001","ErrorMessage":"no","Timestamp":"4/5/2019 10:02:11 AM"}`, "", "")
	f.Fuzz(func(t *testing.T, over200 uint8, body, responded, location string) {
		client := answeredBy(t, func(*http.Request) *http.Response {
			header := http.Header{"X-Responded-Json": {responded}, "Location": {location}, "Retry-After": {"1"}}
			return &http.Response{StatusCode: http.StatusOK + int(over200), Header: header, Body: io.NopCloser(strings.NewReader(body))}
		})
		token, err := client.For(&http.Cookie{Name: "a", Value: "b"}).Token(t.Context(), entra.Request{})
		require.ErrorAs(t, err, new(*entra.Error))
		require.NotContains(t, err.Error(), "\n")
		require.Zero(t, token)
	})
}

// What is sent is also the cache's key, so it must read back as what was given.
func FuzzCookies(f *testing.F) {
	f.Add(".AspNet.ApplicationCookie", "chunks:2")
	f.Add("a", "b c,d=e")
	f.Add("a", "b; c=d")
	f.Fuzz(func(t *testing.T, name, value string) {
		var sent []*http.Cookie
		client := answeredBy(t, func(r *http.Request) *http.Response {
			sent = r.Cookies()
			return &http.Response{StatusCode: http.StatusUnauthorized, Body: http.NoBody}
		})
		_, err := client.For(&http.Cookie{Name: name, Value: value}).Token(t.Context(), entra.Request{})
		if sent == nil {
			require.ErrorIs(t, err, entra.ErrConfig)
			return
		}
		require.Len(t, sent, 1)
		require.Equal(t, []string{name, value}, []string{sent[0].Name, sent[0].Value})
	})
}

func FuzzVerify(f *testing.F) {
	f.Add(`{"alg":"RS256","nonce":""}`, `{"iss":"portal.example","aud":"api","appid":"api","sub":"s","given_name":"A","exp":4102444800}`)
	f.Add(`{"alg":"none"}`, `{"iss":"portal.example","aud":["",""],"scp":7}`)
	f.Fuzz(func(t *testing.T, header, claims string) {
		client := answeredBy(t, func(*http.Request) *http.Response {
			return &http.Response{StatusCode: http.StatusNotFound, Body: http.NoBody}
		})
		encode := base64.RawURLEncoding.EncodeToString
		id, err := client.Verify(t.Context(), encode([]byte(header))+"."+encode([]byte(claims))+".AAAA")
		require.ErrorAs(t, err, new(*entra.Error))
		require.NotContains(t, err.Error(), "\n")
		require.Zero(t, id)
	})
}
