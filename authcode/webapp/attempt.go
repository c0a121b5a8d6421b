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

// attempt is a sign-in under way. Its JSON is a stored format.
type attempt struct {
	State     string `json:"s,omitempty"` // in version 1, whose state is a short random text
	StateHash string `json:"h,omitempty"` // in version 2, whose state is sealed
	pending
	destination
	History  history   `json:"t,omitempty"`
	FollowUp *followUp `json:"f,omitempty"`
	Order    int64     `json:"o,omitempty"` // among the browser's attempts; Began counts only seconds

	// AddsScopes marks a step-up that casts no doubt on the session's tokens,
	// so that the new session may keep them.
	AddsScopes bool `json:"k,omitempty"`
}

// pending is frontchannel.Pending with short names, which leave a small slot to
// the return address. The cookie's seal binds it to the client and redirect URI.
type pending struct {
	Client        string   `json:"-"`
	Began         int64    `json:"b"`
	Nonce         string   `json:"n"`
	Verifier      string   `json:"v"`
	RedirectURI   string   `json:"-"`
	ResponseType  string   `json:"-"` // it matters only to a hybrid flow
	Scopes        []string `json:"sc,omitempty"`
	Claims        string   `json:"c,omitempty"`
	Tenant        string   `json:"tn,omitempty"`
	Policy        string   `json:"p,omitempty"` // empty for the authority's
	Account       string   `json:"a,omitempty"`
	AccountPolicy string   `json:"ap,omitempty"`
	MaxAge        *int64   `json:"m,omitempty"`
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
	opts := entra.SignInOptions{Policy: policy, Scopes: a.Scopes, Claims: a.Claims, Account: entra.Account{ID: a.Account, Policy: a.AccountPolicy}}
	if a.MaxAge != nil { // SignInOptions.MaxAge cannot say zero seconds.
		opts.Extra = url.Values{"max_age": {strconv.FormatInt(*a.MaxAge, 10)}}
	}
	return plan{opts: opts, destination: a.destination, history: a.History}
}

// findAttempt returns the browser's attempt that has this state, and its cookie.
func (c *cookies) findAttempt(r *http.Request, state string) (attempt, cookieKind, bool) {
	for slot := range slotSizes {
		a, _, ok := readCookie[attempt](c, r, slotCookie(slot))
		if ok && a.hasState(state) {
			return a, slotCookie(slot), true
		}
	}
	return attempt{}, "", false
}

// saveAttempt gives a its cookie.
func (c *cookies) saveAttempt(w http.ResponseWriter, r *http.Request, a attempt) error {
	var orders [len(slotSizes)]int64 // zero for a free slot
	a.Order = 1
	for slot := range slotSizes {
		if held, _, ok := readCookie[attempt](c, r, slotCookie(slot)); ok {
			orders[slot], a.Order = held.Order, max(a.Order, held.Order+1)
		}
	}
	a, size, err := c.fitAttempt(a)
	if err != nil {
		return err
	}
	return writeCookie(c, w, slotCookie(c.pickSlot(size, orders[:])), a, frontchannel.AttemptLife)
}

// fitAttempt returns as much of a as the largest slot holds, and its size. The
// return address is cut first, and then the claims that are not essential. An
// essential claim is never dropped: the callback could not hold the reply to it.
func (c *cookies) fitAttempt(a attempt) (attempt, int, error) {
	const largest = len(slotSizes) - 1
	kind, destinations := slotCookie(largest), a.shorterForms()
	for _, claims := range []string{a.Claims, essentialClaims(a.Claims)} {
		for _, d := range destinations {
			a.Claims, a.destination = claims, d
			value, err := sealValue(c, kind, a)
			if err != nil {
				return attempt{}, 0, err
			}
			if size := len(c.name(kind)) + len("=; ") + len(value); size <= slotSizes[largest] {
				return a, size, nil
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
		switch {
		case room < size:
		case orders[slot] == 0 && (free == nil || room == slotSizes[free[0]]):
			free = append(free, slot)
		case orders[slot] < orders[oldest]:
			oldest = slot
		}
	}
	if free == nil {
		return oldest
	}
	return free[c.turn.Add(1)%uint32(len(free))]
}
