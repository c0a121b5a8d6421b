package webapp

import (
	"cmp"
	"context"
	"crypto/rand"
	"strings"
	"sync/atomic"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/internal/trust"
)

const (
	identityBudget = 32 << 20 // bytes of parsed ID tokens
	maxLinked      = 32       // sessions from one session at the service
)

var errSignedOut error = fault.New(entra.ErrInteractionRequired, "webapp: nobody is signed in: put the handler behind Site.Require, or pass this error to Site.Challenge")

// sessionRef names a session in a cookie. Its JSON is a stored format.
type sessionRef struct {
	ID    string `json:"id"`
	Began int64  `json:"began"`
}

// sessions keeps a site's sessions in the cache.
type sessions struct {
	users     *signin.Users
	lifetime  time.Duration
	byID, sid cache.Space

	// identities saves parsing the ID token on each request. Only the cache
	// says whether a session is alive.
	identities *bounded.Map[string, entra.Identity]

	waitingLogouts atomic.Int64
}

func newSessions(users *signin.Users, lifetime time.Duration) *sessions {
	return &sessions{
		users: users, lifetime: lifetime, byID: users.Space(cache.Session), sid: users.Space(cache.ServiceSID),
		identities: bounded.New[string, entra.Identity](identityBudget),
	}
}

func (s *sessions) owner(id string) cache.Owner { return s.byID.Owner(id, "") }

// newSession is a sign-in that is about to become a session.
type newSession struct {
	*signin.Result
	sessionState string     // the reply's session_state, which a logout may name in place of sid
	stepUpOf     sessionRef // the session whose tokens for other resources it may keep; zero for none
}

// start keeps a sign-in as a new session.
func (s *sessions) start(ctx context.Context, n newSession) (sessionRef, error) {
	now := time.Now()
	t, ends := sessionRef{rand.Text(), now.Unix()}, now.Add(s.lifetime)
	reservation := s.users.Cache.Reserve(s.owner(t.ID))
	defer reservation.Release()
	if s.isCurrent(n.stepUpOf) {
		reservation.KeepTokensOf(ctx, s.owner(n.stepUpOf.ID))
	}

	// The link comes first, so that there is no session that a logout would miss.
	sid := n.sid()
	if sid != "" {
		dropped, err := s.users.Cache.Link(ctx, s.sid.Owner(sid, ""), t.ID, maxLinked, ends)
		if err != nil {
			return sessionRef{}, err
		}
		for _, id := range dropped {
			s.endUntil(ctx, id, ends)
		}
	}
	n.Kept.IDToken, n.Kept.SID = n.IDToken, sid
	return t, s.users.KeepAs(ctx, s.owner(t.ID), n.Result, ends)
}

// sid returns the name by which a front-channel logout will call the session, or "".
// Entra uses the reply's session_state where the ID token has no sid.
func (n newSession) sid() string {
	sid := claims.Of(n.Identity).SessionID
	if sid == "" && len(n.sessionState) <= maxSID {
		sid = n.sessionState
	}
	return strings.Clone(sid) // or the cache would hold on to the whole token or reply
}

// isCurrent reports whether t names a session that is within the site's lifetime.
// The record ends by itself, but the lifetime may have been shortened since.
func (s *sessions) isCurrent(t sessionRef) bool { return t.ID != "" && time.Now().Before(s.endOf(t)) }

// user returns whose session t names, if it is alive and its tenant is still served.
func (s *sessions) user(ctx context.Context, t sessionRef) (User, error) {
	if !s.isCurrent(t) {
		return User{}, errSignedOut
	}
	owner := s.owner(t.ID)
	in, err := s.users.Cache.SignedIn(ctx, owner)
	if err != nil {
		return User{}, err
	}
	identity, err := s.identity(t.ID, in)
	if err != nil {
		return User{}, err
	}
	sid := cmp.Or(in.SID, claims.Of(identity).SessionID)
	if sid != "" && !s.users.Cache.StillLinked(ctx, s.sid.Owner(sid, ""), t.ID) {
		s.end(ctx, t) // its list was evicted, so a logout may have missed it
		return User{}, errSignedOut
	}
	if err := s.users.Wire.CheckTenant(ctx, identity.TenantID, entra.ErrDenied); err != nil {
		return User{}, err
	}
	account := in.Account
	return User{account, identity, func(ctx context.Context, req entra.Request) (entra.Token, error) {
		return s.users.Token(ctx, owner, account, req)
	}}, nil
}

// identity reads the ID token that was verified when the session began.
func (s *sessions) identity(id string, in cache.SignIn) (entra.Identity, error) {
	if identity, ok := s.identities.Get(id); ok {
		return identity, nil
	}
	set, _, err := claims.Parse(in.IDToken, s.users.Wire.Authority.Kind)
	if err != nil {
		return entra.Identity{}, fault.New(entra.ErrInteractionRequired, "webapp: the session's ID token cannot be read (%v): sign the user in again", err)
	}
	identity := trust.Identity(set, in.Account.TenantID)
	const setSize = 1024
	s.identities.Put(id, identity, bounded.Weight{Cost: bounded.Overhead + setSize + set.Size() + 2*len(in.IDToken), Until: time.Now().Add(s.lifetime)})
	return identity, nil
}

// end ends the session of a browser's cookie, and returns what it held.
func (s *sessions) end(ctx context.Context, t sessionRef) cache.SignIn {
	was, _ := s.endUntil(ctx, t.ID, s.endOf(t))
	return was
}

// endOf is when a session ends by itself. Began is rounded down to a second.
func (s *sessions) endOf(t sessionRef) time.Time { return time.Unix(t.Began+1, 0).Add(s.lifetime) }

// endUntil ends a session that cannot last beyond latestEnd. If the Store fails,
// the end holds in this process, and the cache stores it when it can.
func (s *sessions) endUntil(ctx context.Context, id string, latestEnd time.Time) (was cache.SignIn, stored bool) {
	s.identities.Delete(id)
	was, err := s.users.Cache.SignOutUntil(context.WithoutCancel(ctx), s.owner(id), latestEnd)
	if err != nil {
		s.users.Wire.Log.WarnContext(ctx, "webapp: other instances may not know yet that a session has ended", "error", err)
	}
	return was, err == nil
}
