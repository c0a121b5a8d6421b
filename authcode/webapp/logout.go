package webapp

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/entra/entra/internal/cache"
)

// The service sends a front-channel logout only once. If the Store cannot say
// which sessions it means, the site goes on asking.
const (
	logoutRetryFor    = time.Hour
	longestLogoutWait = 10 * time.Second
	maxWaitingLogouts = 10_000 // anyone can send one
	maxSID            = 256    // bytes of a session_state that is believed, or of a logout that waits
)

// logout is a front-channel logout: the end of one session at the service.
type logout struct {
	sid    string
	issuer string // empty if the service did not name itself
}

// endAll ends the sessions that came from one session at the service. It reports
// false if other instances may not know of that yet.
func (s *sessions) endAll(ctx context.Context, request logout) (complete bool) {
	sawList, stored := s.endLinked(s.users.Cache.WithSharedBudget(ctx), request)
	if !sawList {
		s.finishLater(ctx, request)
	}
	return sawList && stored
}

func (s *sessions) finishLater(ctx context.Context, request logout) {
	if len(request.sid) > maxSID || len(request.issuer) > maxSID {
		return
	}
	if s.waitingLogouts.Add(1) > maxWaitingLogouts {
		s.waitingLogouts.Add(-1)
		s.users.Wire.Log.WarnContext(ctx, "webapp: a front-channel logout is dropped, as 10,000 already wait for the cache's store")
		return
	}
	// Copies, so that the wait does not hold on to the request.
	s.retryLogout(logout{strings.Clone(request.sid), strings.Clone(request.issuer)}, time.Now())
}

// retryLogout tries now, and then at growing pauses. A timer needs no Close.
func (s *sessions) retryLogout(request logout, arrived time.Time) {
	s.users.Cache.InBackground(context.Background(), func(ctx context.Context) {
		sawList, _ := s.endLinked(ctx, request)
		waited := time.Since(arrived)
		if sawList || waited >= logoutRetryFor {
			s.waitingLogouts.Add(-1)
			return
		}
		time.AfterFunc(min(max(waited, time.Second), longestLogoutWait), func() { s.retryLogout(request, arrived) })
	})
}

// endLinked is one try at endAll. It writes nothing for a sid that no session has.
// Without the Store's list, it ends the sessions that this instance knows of.
func (s *sessions) endLinked(ctx context.Context, request logout) (sawList, stored bool) {
	linked, err := s.users.Cache.LatestSignIn(ctx, s.bySID.Owner(request.sid, ""))
	sawList = err == nil || errors.Is(err, cache.ErrNoSignIn)
	stored = true
	for _, id := range linked.Sessions {
		signedIn, err := s.users.Cache.LatestSignIn(ctx, s.owner(id))
		if errors.Is(err, cache.ErrSignedOut) {
			continue
		}
		// A session that is not found may be about to be saved, or in a part of
		// the Store that is down. With no issuer to compare, it is ended.
		identity, unreadable := s.identity(id, signedIn)
		fromAnotherIssuer := unreadable == nil && request.issuer != "" && request.issuer != identity.Issuer
		if fromAnotherIssuer {
			continue
		}
		if _, ok := s.signOut(ctx, id, time.Now().Add(s.lifetime)); !ok {
			stored = false
		}
	}
	return sawList, stored
}
