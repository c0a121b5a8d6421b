package claims

// Holder is embedded in entra.Identity under a private name. Its methods are
// unexported, so only this package can fill or open one.
type Holder struct{ set *Set }

func (h Holder) held() *Set   { return h.set }
func (h *Holder) hold(s *Set) { h.set = s }

var none Set

// Attach puts s into an *entra.Identity.
func Attach(identity interface{ hold(*Set) }, s *Set) { identity.hold(s) }

// Of returns the claims of an entra.Identity, which are empty if it has none.
func Of[T interface{ held() *Set }](identity T) *Set {
	if s := identity.held(); s != nil {
		return s
	}
	return &none
}
