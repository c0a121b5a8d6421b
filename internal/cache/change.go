package cache

import (
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/entra/entra"
)

// The changes that a process makes to a record. Each is a pure function.

// tokenlessLife is how long a sign-in without a refresh token is kept.
const tokenlessLife = 24 * time.Hour

// afterSignIn returns the record of a new sign-in, which expires at ends unless that
// is zero. If r is the same person's, its other access tokens stay, and so does its
// refresh token if the new sign-in brought none.
func (r record) afterSignIn(in SignIn, variant unique.Handle[string], got *Tokens, ends, now time.Time) record {
	next := record{epoch: r.epoch.after(now), ends: instantOf(ends)}
	signIn := signInState{
		SignIn:        in,
		refreshToken:  got.RefreshToken,
		rotatedAt:     next.epoch,
		until:         got.keepUntil(now),
		replacedUntil: r.storedUntil(),
	}
	if signIn.refreshToken == "" {
		signIn.until = instantOf(now.Add(tokenlessLife))
	}
	samePerson := r.signIn != nil && sameAccount(r.signIn.Account, in.Account)
	if samePerson {
		next.tokens = r.tokens
	}
	inheritsRefreshToken := samePerson && signIn.refreshToken == "" && r.hasRefreshToken()
	if inheritsRefreshToken {
		// A rotation time before the epoch marks the token as inherited: see withRotationOf.
		signIn.refreshToken, signIn.until, signIn.rotatedAt = r.signIn.refreshToken, r.signIn.until, r.signIn.rotatedAt
		next.epoch = max(next.epoch, signIn.rotatedAt+1)
	}
	if token, ok := got.toCache(variant, next.epoch); ok {
		if signIn.refreshToken == "" {
			token.refreshAt = instantOf(token.expiry) // nothing can renew it, so it is never due
		}
		next.put(token)
	}
	next.signIn = &signIn
	return next
}

// sameAccount reports whether a and b name one user under one policy. An account
// without an ID, as a long-running on-behalf-of session has, matches no other.
func sameAccount(a, b entra.Account) bool {
	return a.ID != "" && a.ID == b.ID && strings.EqualFold(a.Policy, b.Policy)
}

// afterSignOut returns a tombstone that outlasts every copy. Unless r says when
// the sign-in ends, another process may hold one that lasts until latestEnd.
func (r record) afterSignOut(latestEnd, now time.Time) record {
	ends := r.storedUntil()
	if r.ends == 0 || r.signedOut {
		ends = max(ends, instantOf(latestEnd))
	}
	return record{epoch: r.epoch.after(now), ends: ends, signedOut: true}
}

// afterLink adds a web session to the list of a ServiceSID owner. If the list then
// has more than limit sessions, it drops the oldest and returns them.
func (r record) afterLink(session string, limit int, ends, now time.Time) (next record, dropped []string) {
	next = record{epoch: r.epoch.after(now), ends: instantOf(ends)}
	var sessions []string
	if r.signIn != nil {
		sessions = without(r.signIn.Sessions, func(s string) bool { return s == session })
		next.ends = max(next.ends, r.ends)
	}
	sessions = append(slices.Clip(sessions), session)
	cut := max(len(sessions)-limit, 0)
	next.signIn = &signInState{SignIn: SignIn{Sessions: sessions[cut:]}}
	return next, sessions[:cut]
}

// afterRefresh applies the service's answer to a refresh that was made with the
// refresh token in spent. The answer may replace that token or say that it is dead.
// If r has got a later refresh token meanwhile, that one stays.
func (r record) afterRefresh(spent *signInState, got *Tokens, now time.Time) record {
	if r.signIn == nil {
		return r
	}
	next := *spent
	next.replacedUntil = r.signIn.replacedUntil
	switch {
	case got.RefreshTokenDead:
		// The rotation time stays, so a successor that another process got still wins.
		next.refreshToken, next.refusedAt = "", instantOf(now)
	case got.RefreshToken != "":
		next.refreshToken, next.rotatedAt, next.until = got.RefreshToken, spent.rotatedAt.after(now), got.keepUntil(now)
	case got.Token.AccessToken != "":
		next.until = max(next.until, got.keepUntil(now)) // it stays in use
	}
	r.signIn = laterSignIn(r.signIn, &next)
	return r
}
