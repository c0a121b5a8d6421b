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
	"github.com/entra/entra/internal/observe"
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
	users       *signin.Users
	lifetime    time.Duration
	byID, bySID cache.Space

	// identities saves parsing the ID token on each request. Only the cache
	// says whether a session is alive.
	identities *bounded.Map[string, entra.Identity]

	waitingLogouts atomic.Int64
}

func newSessions(users *signin.Users, lifetime time.Duration) *sessions {
	return &sessions{
		users:      users,
		lifetime:   lifetime,
		byID:       users.Space(cache.Session),
		bySID:      users.Space(cache.ServiceSID),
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
func (s *sessions) start(ctx context.Context, session newSession) (sessionRef, error) {
	now := time.Now()
	ref := sessionRef{ID: rand.Text(), Began: now.Unix()}
	ends := now.Add(s.lifetime)
	reservation := s.users.Cache.Reserve(s.owner(ref.ID))
	defer reservation.Release()
	if s.isCurrent(session.stepUpOf) {
		reservation.KeepTokensOf(ctx, s.owner(session.stepUpOf.ID))
	}

	// A front-channel logout finds sessions in a list under their sid. The session is
	// linked to that list before it is saved, so that no logout can miss it.
	sid := session.sid()
	if sid != "" {
		dropped, err := s.users.Cache.Link(ctx, s.bySID.Owner(sid, ""), ref.ID, maxLinked, ends)
		if err != nil {
			return sessionRef{}, err
		}
		for _, id := range dropped {
			_, _ = s.endUntil(ctx, id, ends) // it logs any failure
		}
	}
	session.Kept.IDToken, session.Kept.SID = session.IDToken, sid
	return ref, s.users.KeepAs(ctx, s.owner(ref.ID), session.Result, ends)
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

// isCurrent reports whether ref names a session that is within the site's lifetime.
// The record ends by itself, but the lifetime may have been shortened since.
func (s *sessions) isCurrent(ref sessionRef) bool {
	return ref.ID != "" && time.Now().Before(s.endOf(ref))
}

// user returns whose session ref names, if it is alive and its tenant is still served.
func (s *sessions) user(ctx context.Context, ref sessionRef) (User, error) {
	if !s.isCurrent(ref) {
		return User{}, errSignedOut
	}
	owner := s.owner(ref.ID)
	signedIn, err := s.users.Cache.SignedIn(ctx, owner)
	if err != nil {
		return User{}, err
	}
	identity, err := s.identity(ref.ID, signedIn)
	if err != nil {
		return User{}, err
	}
	sid := cmp.Or(signedIn.SID, claims.Of(identity).SessionID)
	if sid != "" {
		linked := s.users.Cache.StillLinked(ctx, s.bySID.Owner(sid, ""), ref.ID)
		if !linked { // The list of its sid was evicted, so a logout may have missed it.
			s.end(ctx, ref)
			return User{}, errSignedOut
		}
	}
	if err := s.users.Wire.CheckTenant(ctx, identity.TenantID, entra.ErrDenied); err != nil {
		return User{}, err
	}
	account := signedIn.Account
	return User{account, identity, func(ctx context.Context, req entra.Request) (entra.Token, error) {
		return s.users.Token(ctx, owner, account, req)
	}}, nil
}

// identity reads the ID token that was verified when the session began.
func (s *sessions) identity(id string, signedIn cache.SignIn) (entra.Identity, error) {
	if identity, ok := s.identities.Get(id); ok {
		return identity, nil
	}
	set, _, err := claims.Parse(signedIn.IDToken, s.users.Wire.Authority.Kind)
	if err != nil {
		return entra.Identity{}, fault.New(entra.ErrInteractionRequired, "webapp: the session's ID token cannot be read (%v): sign the user in again", err)
	}
	identity := trust.Identity(set, signedIn.Account.TenantID)
	const setSize = 1024
	cost := bounded.Overhead + setSize + set.Size() + 2*len(signedIn.IDToken)
	s.identities.Put(id, identity, bounded.Weight{Cost: cost, Until: time.Now().Add(s.lifetime)})
	return identity, nil
}

// end ends the session of a browser's cookie, although its user did not sign out.
func (s *sessions) end(ctx context.Context, ref sessionRef) {
	_, _ = s.endUntil(ctx, ref.ID, s.endOf(ref)) // it logs any failure
}

// signOut is endUntil for a user who signs out, here or at the service. A session
// that had ended already sends no event.
func (s *sessions) signOut(ctx context.Context, id string, latestEnd time.Time) (was cache.SignIn, stored bool) {
	was, notStored := s.endUntil(ctx, id, latestEnd)
	if was.IDToken != "" {
		s.users.Wire.Observer.Happened(ctx, entra.EventSignOut, notStored)
	}
	return was, notStored == nil
}

// endOf is when a session ends by itself. Began is rounded down to a second.
func (s *sessions) endOf(ref sessionRef) time.Time { return time.Unix(ref.Began+1, 0).Add(s.lifetime) }

// endUntil ends a session that cannot last beyond latestEnd. If the Store fails,
// the end holds in this process, and the cache stores it when it can.
func (s *sessions) endUntil(ctx context.Context, id string, latestEnd time.Time) (cache.SignIn, error) {
	s.identities.Delete(id)
	was, err := s.users.Cache.SignOutUntil(context.WithoutCancel(ctx), s.owner(id), latestEnd)
	if err != nil {
		s.users.Wire.Log.WarnContext(ctx, "webapp: other instances may not know yet that a session has ended",
			observe.ReasonAttr(err), observe.ErrorAttr(err))
	}
	return was, err
}
