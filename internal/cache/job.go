package cache

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"hash/maphash"
	"strings"
	"time"
	"unique"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authheader"
	"github.com/entra/entra/internal/observe"
)

// Job describes the token that a caller wants, and how to get it if the cache has
// none.
type Job struct {
	Owner            Owner
	Variant          Variant
	Claims           string // bypasses the cached token, as Force does
	Force            bool
	RefusedTokenHash string    // entra.Request.RefusedTokenHash
	Ends             time.Time // when the owner's assertion expires; zero for no such time

	// Observer hears where the token came from, or why none came.
	Observer observe.Observer

	// Fetch asks the service. For an owner who signs in, it gets the sign-in
	// and its refresh token, and runs for one variant at a time. What it
	// returns beside an error is kept too.
	Fetch func(ctx context.Context, in SignIn, refreshToken string) (Tokens, error)
}

// accepts reports whether a cached token can answer the job.
func (j *Job) accepts(token *cachedToken) bool {
	switch {
	case j.Force:
		return false
	case j.Claims == "":
		return true
	case j.RefusedTokenHash == "" || token.claims != j.claimsHash():
		return false
	}
	// The token was fetched with these claims, so it serves unless it is the very
	// one that the API rejected.
	hash := sha256.Sum256([]byte(token.header.Token()))
	return !strings.EqualFold(j.RefusedTokenHash, hex.EncodeToString(hash[:]))
}

var claimsSeed = maphash.MakeSeed()

// claimsHash is zero only for no claims.
func (j *Job) claimsHash() uint64 {
	if j.Claims == "" {
		return 0
	}
	return maphash.String(claimsSeed, j.Claims) | 1
}

// Tokens is the result of Job.Fetch: what the service issued, or what its refusal
// means.
type Tokens struct {
	Token        entra.Token // not kept without an expiry
	TenantID     string      // that issued Token, if known
	RefreshAt    time.Time   // zero for never
	RefreshToken string      // empty keeps the old one
	RefreshLife  time.Duration

	// What a refusal means beyond this request: see wire.Verdict.
	RefreshTokenDead, EndsSession, Lasting bool
	// MaybeSpent marks a lasting refusal that gave no reason, so the refresh token
	// may be one that works only once, and its successor may still be accepted.
	MaybeSpent bool
}

// toCache returns the access token as a record holds it. It reports false for a
// token that cannot be cached.
func (t *Tokens) toCache(variant unique.Handle[string], issued instant) (cachedToken, bool) {
	token := cachedToken{
		variant:   variant,
		scope:     unique.Make(t.Token.Scope),
		tenantID:  unique.Make(t.TenantID),
		header:    authheader.Of(t.Token.AccessToken),
		expiry:    t.Token.Expiry,
		refreshAt: instantOf(t.RefreshAt),
		issued:    issued,
	}
	now := time.Now()
	if !token.expiry.IsZero() {
		// This keeps the time, and adds a reading of the monotonic clock: see hasPassed.
		token.expiry = now.Add(token.expiry.Round(0).Sub(now))
	}
	if t.RefreshAt.IsZero() {
		token.refreshAt = instantOf(token.expiry)
	}
	return token, token.header != "" && !token.expiry.IsZero()
}

// keepUntil is when the refresh token is of no more use.
func (t *Tokens) keepUntil(now time.Time) instant {
	life := refreshTokenLife
	if t.RefreshLife > 0 {
		life = min(life, t.RefreshLife+time.Hour) // let the service be the one to refuse it
	}
	return instantOf(now.Add(life))
}
