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

// afterSignIn starts a new epoch, which ends at ends unless that is zero. The
// same person's other tokens stay.
func (r record) afterSignIn(in SignIn, variant unique.Handle[string], got *Tokens, ends, now time.Time) record {
	next := record{epoch: r.epoch.after(now), ends: instantOf(ends)}
	g := grant{SignIn: in, refreshToken: got.RefreshToken, rotated: next.epoch, until: got.keepUntil(now), outlive: r.storedUntil()}
	if g.refreshToken == "" {
		g.until = instantOf(now.Add(tokenlessLife))
	}
	samePerson := r.grant != nil && sameAccount(r.grant.Account, in.Account)
	if samePerson {
		next.slots = r.slots
	}
	if samePerson && g.refreshToken == "" && r.hasRefreshToken() {
		// A rotation time before the epoch marks the token as inherited: see withRotationOf.
		g.refreshToken, g.until, g.rotated = r.grant.refreshToken, r.grant.until, r.grant.rotated
		next.epoch = max(next.epoch, g.rotated+1)
	}
	if token, ok := got.slot(variant, next.epoch); ok {
		if g.refreshToken == "" {
			token.refreshAt = instantOf(token.expiry)
		}
		next.put(token)
	}
	next.grant = &g
	return next
}

// sameAccount is false for a long-running session, which names no user.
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

// afterLink adds a web session to the list. It also returns the oldest ones,
// which no longer fit in most.
func (r record) afterLink(session string, most int, ends, now time.Time) (next record, dropped []string) {
	next = record{epoch: r.epoch.after(now), ends: instantOf(ends)}
	var sessions []string
	if r.grant != nil {
		sessions = without(r.grant.Sessions, func(s string) bool { return s == session })
		next.ends = max(next.ends, r.ends)
	}
	sessions = append(slices.Clip(sessions), session)
	cut := max(len(sessions)-most, 0)
	next.grant = &grant{SignIn: SignIn{Sessions: sessions[cut:]}}
	return next, sessions[:cut]
}

// afterRefresh keeps what the service said of the refresh token in spent: its
// successor, or that it is dead. A later refresh token in r stays.
func (r record) afterRefresh(spent *grant, got *Tokens, now time.Time) record {
	if r.grant == nil {
		return r
	}
	next := *spent
	next.outlive = r.grant.outlive
	switch {
	case got.Dead:
		// The rotation time stays, so a successor that another process got still wins.
		next.refreshToken, next.refusedAt = "", instantOf(now)
	case got.RefreshToken != "":
		next.refreshToken, next.rotated, next.until = got.RefreshToken, spent.rotated.after(now), got.keepUntil(now)
	case got.Token.AccessToken != "":
		next.until = max(next.until, got.keepUntil(now)) // it stays in use
	}
	r.grant = laterGrant(r.grant, &next)
	return r
}
