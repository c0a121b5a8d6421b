package webapp

import (
	"crypto/sha256"
	"encoding/base64"
	"time"

	"github.com/entra/entra/internal/frontchannel"
)

// maxState leaves room for a code of 1,400 bytes in the 2,048 that IIS allows a query.
const maxState = 512

// stateKind keeps a state and a cookie from standing for each other. It is part of the stored format.
const stateKind cookieKind = "state"

// sealedState is what the state parameter holds: enough to help a browser that
// brings a reply without its attempt's cookie. It never proves who began the
// sign-in, as anyone can get one and pass it on. Its JSON is a stored format.
type sealedState struct {
	Began int64 `json:"b"`
	destination
	HasDemands bool `json:"d,omitempty"`
	Restarted  bool `json:"2,omitempty"` // it is the second try, after a reply that found no cookie
	AskedAgain bool `json:"a,omitempty"` // it is the second try of a browser that was signed in: see askAgain
}

// mayRestart reports whether a plain sign-in can take this one's place. One with
// demands is not restarted: dropping them would weaken it, and keeping them would
// let a stranger choose the account, tenant or policy of someone else's sign-in.
func (s sealedState) mayRestart() bool {
	isFresh := time.Since(time.Unix(s.Began, 0)) <= frontchannel.AttemptLife
	return isFresh && !s.HasDemands && !s.Restarted
}

// sealState returns a state that nobody can guess, since each seal has a random salt.
func (c *cookies) sealState(state sealedState) (string, error) {
	var value string
	var err error
	for _, d := range state.shorterFormsForRetry() {
		state.destination = d
		value, err = sealValue(c, stateKind, state)
		if err != nil || len(value) <= maxState {
			break
		}
	}
	return value, err
}

// openState returns a zero state and false unless this site sealed the value.
func (c *cookies) openState(value string) (sealedState, bool) {
	if len(value) > maxState {
		return sealedState{}, false
	}
	state, _, ok := openValue[sealedState](c, stateKind, value)
	return state, ok
}

// hashState is what an attempt's cookie keeps of its state, which is too long for a small slot.
func hashState(state string) string {
	sum := sha256.Sum256([]byte(state))
	return base64.RawURLEncoding.EncodeToString(sum[:16])
}
