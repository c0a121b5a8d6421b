//go:build unix

package main

import (
	"crypto/x509"
	"net/http"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/examples/internal/exampletest"
	"github.com/entra/entra/verify"
)

// startFake returns a fake that knows the database as an API, and the example's Source.
func startFake(t *testing.T) (*entratest.Server, *entratest.Registration, entra.Source) {
	fake := exampletest.Start(t)
	api, err := fake.Tenant().AddApp(entratest.AppConfig{IdentifierURIs: []string{"https://ossrdbms-aad.database.windows.net"}})
	require.NoError(t, err)
	exampletest.SetConfidentialClient(t, fake.Tenant())
	t.Setenv("DATABASE_SCOPE", "")
	tokens, err := newSource()
	require.NoError(t, err)
	return fake, api, tokens
}

func openPool(t *testing.T, url string, tokens entra.Source) *pgxpool.Pool {
	pool, err := newPool(t.Context(), url, tokens)
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	return pool
}

func accessToken(t *testing.T, tokens entra.Source, req entra.Request) string {
	token, err := tokens.Token(t.Context(), req)
	require.NoError(t, err)
	return token.AccessToken
}

func TestWithPostgreSQL(t *testing.T) {
	db := startPostgres(t)

	t.Run("the program connects with a token for the database", func(t *testing.T) {
		fake, api, tokens := startFake(t)
		token := accessToken(t, tokens, entra.Request{})
		verifier, err := verify.New(api.App(), verify.Config{InsecureAllowNoPermission: true})
		require.NoError(t, err)
		_, err = verifier.AccessToken(t.Context(), token)
		require.NoError(t, err)

		// The program has its own cache, so the fake must hand it the token that the server knows.
		db.acceptOnly(t, token)
		fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Edit: func(reply map[string]any) { reply["access_token"] = token }})
		t.Setenv("DATABASE_URL", db.url("app"))
		var out strings.Builder
		require.NoError(t, run(t.Context(), &out))
		assert.Equal(t, "connected as app\n", out.String())
	})

	t.Run("new connections share the cached token", func(t *testing.T) {
		fake, _, tokens := startFake(t)
		db.acceptOnly(t, accessToken(t, tokens, entra.Request{}))
		pool := openPool(t, db.url("app"), tokens)
		for range 3 {
			require.NoError(t, pool.Ping(t.Context()))
			pool.Reset()
		}
		assert.EqualValues(t, 3, pool.Stat().NewConnsCount())
		assert.Equal(t, 1, fake.Count(entratest.TokenEndpoint))
	})

	t.Run("a new connection sends the renewed token, and an open one goes on", func(t *testing.T) {
		_, _, tokens := startFake(t)
		first := accessToken(t, tokens, entra.Request{})
		db.acceptOnly(t, first)
		pool := openPool(t, db.url("app"), tokens)
		open, err := pool.Acquire(t.Context())
		require.NoError(t, err)
		defer open.Release()

		renewed := accessToken(t, tokens, entra.Request{ForceRefresh: true})
		require.NotEqual(t, first, renewed)
		// The server still wants the first token, so its refusal shows that it checks.
		var refusal *pgconn.PgError
		err = pool.Ping(t.Context())
		require.ErrorAs(t, err, &refusal)
		assert.Equal(t, "28P01", refusal.Code, "invalid_password")
		assert.NotContains(t, err.Error(), renewed)

		db.acceptOnly(t, renewed)
		assert.NoError(t, pool.Ping(t.Context()))
		assert.NoError(t, open.Ping(t.Context()))
	})

	t.Run("a server with an untrusted certificate is refused", func(t *testing.T) {
		_, _, tokens := startFake(t)
		db.acceptOnly(t, accessToken(t, tokens, entra.Request{}))
		err := openPool(t, db.untrustedURL("app"), tokens).Ping(t.Context())
		assert.ErrorAs(t, err, &x509.UnknownAuthorityError{})
	})

	t.Run("a failure to get a token keeps its kind", func(t *testing.T) {
		fake, _, tokens := startFake(t)
		fake.Break(entratest.Fault{Status: http.StatusUnauthorized, Error: "invalid_client", Number: 7000215})
		assert.ErrorIs(t, openPool(t, db.url("app"), tokens).Ping(t.Context()), entra.ErrInvalidClient)
	})
}

// These settings are refused before there is a pool, so nothing is dialled.
func TestTokenNeedsVerifiedTLS(t *testing.T) {
	t.Setenv("PGSSLMODE", "")
	t.Setenv("PGSSLROOTCERT", "")
	_, _, tokens := startFake(t)
	for name, url := range map[string]string{
		"the default mode falls back to plain text": "host=127.0.0.1",
		"disable sends plain text":                  "host=127.0.0.1 sslmode=disable",
		"allow tries plain text first":              "host=127.0.0.1 sslmode=allow",
		"require checks no certificate":             "host=127.0.0.1 sslmode=require",
		"verify-ca checks no name":                  "host=127.0.0.1 sslmode=verify-ca",
		"a second host has no TLS":                  "host=127.0.0.1," + t.TempDir() + " sslmode=verify-full",
	} {
		t.Run(name, func(t *testing.T) {
			_, err := newPool(t.Context(), url, tokens)
			assert.ErrorIs(t, err, errUnverifiedServer)
		})
	}
}
