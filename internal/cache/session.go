package cache

import (
	"context"
	"slices"
	"strings"
	"time"
	"unique"
)

// Reservation keeps the record of a new web session open from the moment that a
// logout can name the session until it is saved. The session is dated from that
// moment, so a sign-out in between is later, and wins over the Save.
type Reservation struct {
	record *openRecord
	began  time.Time
	kept   record // an earlier session, whose tokens the new one may keep
}

// Reserve prepares the Save of a new web session. The caller must call Release.
func (c *Cache) Reserve(owner Owner) *Reservation {
	r := &Reservation{record: c.open(owner), began: time.Now()}
	c.mu.Lock()
	defer c.mu.Unlock()
	r.record.reservation = r
	return r
}

// Release ends the reservation.
func (r *Reservation) Release() { r.record.close() }

// KeepTokensOf lets the session take over the access tokens of the one that it
// replaces, if the Store confirms that that one is alive.
func (r *Reservation) KeepTokensOf(ctx context.Context, earlier Owner) {
	c := r.record.cache
	o := c.open(earlier)
	defer o.close()
	load := o.loadLatest(ctx, c.budgetOf(ctx), func() bool { return false })
	if load.ok() {
		r.kept = o.current().record
	}
}

// session returns the reserved session's record, given what is known of it so far.
func (r *Reservation) session(known record, in SignIn, variant unique.Handle[string], got *Tokens, ends time.Time) record {
	next := record{}.afterSignIn(in, variant, got, ends, r.began)
	if got.RefreshToken == "" {
		next.signIn.rotatedAt = 0
	}
	for _, token := range r.kept.tokensFor(in) {
		if token.variant != variant {
			next.put(token)
		}
	}
	return merge(next, known)
}

// tokensFor returns the tokens that a new sign-in may keep: those of the same
// person in the same tenant and policy. A dead refresh token may mean a
// revocation, which the access tokens must not outlast.
func (r *record) tokensFor(in SignIn) []cachedToken {
	if r.signIn == nil || r.signIn.refreshTokenDied() {
		return nil
	}
	old := r.signIn.SignIn
	samePerson := sameAccount(old.Account, in.Account) && old.Person == in.Person
	sameTenant := old.Account.TenantID == in.Account.TenantID
	if !samePerson || !sameTenant {
		return nil
	}
	inOtherTenant := func(token cachedToken) bool {
		return !strings.HasSuffix(token.variant.Value(), "\n"+in.Account.TenantID)
	}
	return without(r.tokens, inOtherTenant)
}

// refreshTokenDied tells a web session that lost its refresh token from one that never had any.
func (s *signInState) refreshTokenDied() bool { return s.refreshToken == "" && s.rotatedAt != 0 }

// StillLinked reports whether a logout would still find a web session in the list
// that Link put it in. It does not wait for the Store.
//
// Each call counts as a use of the list, so that the list is evicted no sooner than
// its sessions, and is restored with them if the Store loses it.
func (c *Cache) StillLinked(ctx context.Context, list Owner, session string) bool {
	e, inMemory := c.memory.Get(list)
	if c.store == nil {
		return inMemory && e.signIn != nil && slices.Contains(e.signIn.Sessions, session)
	}
	if inMemory && c.needsRecheck(e.recheckAt, instantOf(time.Now())) {
		o := c.open(list)
		defer o.close()
		o.load(ctx)
	}
	return true
}
