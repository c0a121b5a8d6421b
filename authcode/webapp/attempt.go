package webapp

import (
	"net/http"
	"strconv"
	"strings"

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
	State string `json:"s"`
	pending
	ReturnTo string    `json:"r,omitempty"`
	Trail    trail     `json:"t,omitempty"`
	Then     *followUp `json:"f,omitempty"`
	Order    int64     `json:"o,omitempty"` // among the browser's attempts; Began counts only seconds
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

// followUp marks an errand: a visit to a policy or tenant whose word does not
// start a session. It says where to sign in afterwards.
type followUp struct {
	Policy string `json:"p,omitempty"`
	Tenant string `json:"tn,omitempty"`
}

// findAttempt returns the browser's attempt that has this state, and its cookie.
func (c *cookies) findAttempt(r *http.Request, state string) (attempt, cookieKind, bool) {
	for slot := range slotSizes {
		if a, _, ok := readCookie[attempt](c, r, slotCookie(slot)); ok && state != "" && trust.Equal(a.State, state) {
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
	last := len(slotSizes) - 1
	for {
		value, err := sealCookie(c, slotCookie(last), a)
		if err != nil {
			return err
		}
		if size := len(c.name(slotCookie(last))) + len("=; ") + len(value); size <= slotSizes[last] {
			return writeCookie(c, w, slotCookie(c.pickSlot(size, orders[:])), a, frontchannel.AttemptLife)
		}
		if !a.shrink() {
			return fault.Config("webapp: the sign-in's scopes do not fit in its cookie: ask for fewer at once, or put them in Config.Scopes")
		}
	}
}

// shrink gives up the least needed part of a, and reports false if none is left.
func (a *attempt) shrink() bool {
	path, _, hasQuery := strings.Cut(a.ReturnTo, "?")
	switch {
	case a.Claims != "": // the authorize request has them, and its code stands for them
		a.Claims = ""
	case hasQuery:
		a.ReturnTo = path
	case a.ReturnTo != "":
		a.ReturnTo = ""
	default:
		return false
	}
	return true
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
