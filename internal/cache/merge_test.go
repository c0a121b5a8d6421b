package cache

import (
	"testing"
	"time"
	"unique"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authheader"
)

func signedIn(person string, epoch instant) record {
	return record{
		epoch: epoch, signIn: &signInState{SignIn: SignIn{Account: entra.Account{ID: person}}, refreshToken: person},
		tokens: []cachedToken{{variant: unique.Make(person), header: authheader.Of(person)}},
	}
}

func TestMergeAgreesInEitherOrder(t *testing.T) {
	for name, tt := range map[string]struct{ loser, winner record }{
		"a sign-out beats a sign-in of the same instant": {signedIn("alice", 1), record{epoch: 1, signedOut: true}},
		"two people of the same instant are not mixed":   {signedIn("alice", 1), signedIn("bob", 1)},
	} {
		t.Run(name, func(t *testing.T) {
			assert.Equal(t, tt.winner, merge(tt.loser, tt.winner))
			assert.Equal(t, tt.winner, merge(tt.winner, tt.loser))
		})
	}
}

func TestASignOutOrdersAfterASignInByAFastClock(t *testing.T) {
	ahead := signedIn("alice", instantOf(time.Now().Add(time.Hour)))
	assert.True(t, merge(ahead, record{epoch: ahead.epoch.after(time.Now()), signedOut: true}).signedOut)
}

func TestALateResultLeavesANewerRefreshToken(t *testing.T) {
	newer := &signInState{refreshToken: "newer", rotatedAt: 2}
	r := record{signIn: newer}.afterRefresh(&signInState{refreshToken: "spent", rotatedAt: 1}, &Tokens{RefreshTokenDead: true}, time.Now())
	assert.Same(t, newer, r.signIn)
}

func TestOnlyItsHolderReleasesALease(t *testing.T) {
	now := time.Now()
	taken := leasesToStore(nil, "successor", []wantedLease{{name: refreshLease}}, now)
	assert.Equal(t, "successor", blocker(leasesToStore(taken, "overdue", nil, now), refreshLease, "overdue", now))
	assert.Empty(t, leasesToStore(taken, "successor", nil, now))
}

func TestAClockSetBackDoesNotPutOffTheRecheck(t *testing.T) {
	c, now := &Cache{store: new(store)}, time.Now()
	s := &state{checked: instantOf(now)}
	require.False(t, c.needsRecheck(s.recheckAt(), instantOf(now)))
	assert.True(t, c.needsRecheck(s.recheckAt(), instantOf(now.Add(-time.Hour))))
	assert.Equal(t, maxAge, s.age(now.Add(-time.Hour)))
}
