package webapp

import (
	"net/http"
	"net/url"
	"strconv"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/trust"
)

// slotSizes are the most bytes that each attempt cookie takes in a Cookie
// header, smallest first. Requests that run side by side do not see each
// other's cookies, so only a fixed set of names bounds the header.
var slotSizes = [...]int{432, 432, 432, 432, 432, 432, 432, 432, 768, 768, 2048}

func slotCookie(slot int) cookieKind { return cookieKind("-" + strconv.Itoa(slot)) }

// attempt is a sign-in under way. Its JSON is a stored format, in which the members
// of Pending have the names in shortNames.
type attempt struct {
	State                string `json:"s,omitempty"` // in version 1, whose state is a short random text
	StateHash            string `json:"h,omitempty"` // in version 2, whose state is sealed
	frontchannel.Pending        // its Policy is empty for the authority's
	destination
	History  history   `json:"t,omitempty"`
	FollowUp *followUp `json:"f,omitempty"`
	Order    int64     `json:"o,omitempty"` // among the browser's attempts; Began counts only seconds

	// AddsScopes marks a step-up that casts no doubt on the session's tokens,
	// so that the new session may keep them.
	AddsScopes bool `json:"k,omitempty"`
}

// followUp says where to sign in after an attempt at a policy or tenant whose
// reply may not start a session.
type followUp struct {
	Policy string `json:"p,omitempty"`
	Tenant string `json:"tn,omitempty"`
}

// hasState reports whether a reply with this state answers a.
func (a attempt) hasState(state string) bool {
	if a.State != "" {
		return trust.Equal(a.State, state)
	}
	return trust.Equal(a.StateHash, hashState(state))
}

// repeatUnder returns the plan that asks another policy for all that a asked.
func (a attempt) repeatUnder(policy string) plan {
	opts := entra.SignInOptions{
		Policy:  policy,
		Scopes:  a.Scopes,
		Claims:  a.Claims,
		Account: entra.Account{ID: a.Account, Policy: a.AccountPolicy},
	}
	if a.MaxAge != nil { // SignInOptions.MaxAge cannot say zero seconds.
		opts.Extra = url.Values{"max_age": {strconv.FormatInt(*a.MaxAge, 10)}}
	}
	return plan{opts: opts, destination: a.destination, history: a.History}
}

// findAttempt returns the browser's attempt that has this state, and its cookie.
func (c *cookies) findAttempt(r *http.Request, state string) (attempt, cookieKind, bool) {
	for slot := range slotSizes {
		begun, _, ok := readCookie[attempt](c, r, slotCookie(slot))
		if ok && begun.hasState(state) {
			return begun, slotCookie(slot), true
		}
	}
	return attempt{}, "", false
}

// saveAttempt gives an attempt its cookie.
func (c *cookies) saveAttempt(w http.ResponseWriter, r *http.Request, begun attempt) error {
	var orders [len(slotSizes)]int64 // zero for a free slot
	begun.Order = 1
	for slot := range slotSizes {
		if held, _, ok := readCookie[attempt](c, r, slotCookie(slot)); ok {
			orders[slot] = held.Order
			begun.Order = max(begun.Order, held.Order+1)
		}
	}
	begun, size, err := c.fitAttempt(begun)
	if err != nil {
		return err
	}
	return writeCookie(c, w, slotCookie(c.pickSlot(size, orders[:])), begun, frontchannel.AttemptLife)
}

// fitAttempt returns as much of an attempt as the largest slot holds, and its size. The
// return address is cut first, and then the claims that are not essential. An
// essential claim is never dropped: the callback could not check the reply for it.
func (c *cookies) fitAttempt(begun attempt) (attempt, int, error) {
	const largest = len(slotSizes) - 1
	kind, destinations := slotCookie(largest), begun.shorterForms()
	for _, claims := range []string{begun.Claims, essentialClaims(begun.Claims)} {
		for _, d := range destinations {
			begun.Claims, begun.destination = claims, d
			value, err := sealValue(c, kind, begun)
			if err != nil {
				return attempt{}, 0, err
			}
			size := len(c.name(kind)) + len("=; ") + len(value)
			if size <= slotSizes[largest] {
				return begun, size, nil
			}
		}
	}
	return attempt{}, 0, fault.Config("webapp: the sign-in's scopes and essential claims do not fit in its cookie: ask for fewer at once, or put the scopes in Config.Scopes")
}

// pickSlot returns one of the smallest free slots that hold size, else the oldest that does.
func (c *cookies) pickSlot(size int, orders []int64) int {
	var free []int
	oldest := len(slotSizes) - 1
	for slot, room := range slotSizes {
		if room < size {
			continue
		}
		isFree := orders[slot] == 0
		isSmallest := free == nil || room == slotSizes[free[0]]
		switch {
		case isFree && isSmallest:
			free = append(free, slot)
		case orders[slot] < orders[oldest]:
			oldest = slot
		}
	}
	if free == nil {
		return oldest
	}
	next := c.slotCounter.Add(1)
	return free[next%uint32(len(free))]
}
