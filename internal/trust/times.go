package trust

import (
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/claims"
)

// The clock skew that is forgiven: Microsoft's own validator's, unless the user sets one.
const (
	DefaultLeeway = 5 * time.Minute
	maxLeeway     = time.Hour
)

// Leeway reads a Config.Leeway, where zero is the default and a negative one is none.
func Leeway(pkg string, configured time.Duration) (time.Duration, error) {
	switch {
	case configured == 0:
		return DefaultLeeway, nil
	case configured > maxLeeway:
		return 0, fault.Config("%s: Config.Leeway is over an hour, which would keep expired tokens working: fix the clock instead", pkg)
	}
	return max(configured, 0), nil
}

// MaxClockError is how far a reply's Date may be from this machine's clock and
// still be believed. It covers a clock that is set for the wrong time zone.
const MaxClockError = 24 * time.Hour

// checkTimesByClockOrDate checks a token's times by this machine's clock and, failing
// that, by the Date of the reply that brought it, if there is one.
func (v *Verifier) checkTimesByClockOrDate(set *claims.Set, date time.Time) error {
	now := time.Now()
	err := CheckTimes(v.wire.Package, set, now, v.leeway)
	if err == nil || date.IsZero() {
		return err
	}
	if now.Sub(date).Abs() > MaxClockError {
		return fault.New(err, "%s: the token is refused, as this machine's clock is over a day from the service's (%s): set the clock",
			v.wire.Package, date.UTC().Format(time.RFC3339))
	}
	return CheckTimes(v.wire.Package, set, date, v.leeway)
}

// CheckTimes refuses a token that has expired, or is not valid yet.
func CheckTimes(pkg string, set *claims.Set, now time.Time, leeway time.Duration) error {
	switch {
	case set.Expiry.IsZero():
		return Invalid(pkg, entra.ReasonMalformed, "it has no expiry")
	case !now.Before(set.Expiry.Add(leeway)):
		return fault.New(fault.ErrExpiredToken, "%s: the token expired at %s: get a new one", pkg, set.Expiry.UTC().Format(time.RFC3339))
	case now.Add(leeway).Before(set.NotBefore):
		return Invalid(pkg, entra.ReasonNotYetValid, "it is not valid until %s: check this machine's clock", set.NotBefore.UTC().Format(time.RFC3339))
	case now.Add(max(leeway, DefaultLeeway)).Before(set.IssuedAt): // a new token must pass even with no leeway
		return Invalid(pkg, entra.ReasonNotYetValid, "it was issued in the future, at %s: check this machine's clock", set.IssuedAt.UTC().Format(time.RFC3339))
	}
	return nil
}
