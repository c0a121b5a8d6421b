package signin

import (
	"errors"
	"fmt"
	"time"

	"github.com/tidwall/gjson"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/source"
	"github.com/entra/entra/internal/trust"
)

// ErrUnmet is the cause when an ID token does not prove a demanded claim or max_age.
var ErrUnmet = errors.New("the sign-in did not meet its demands")

func unmet(pkg, format string, args ...any) error {
	return fault.New(errors.Join(entra.ErrInvalidToken, ErrUnmet), "%s: the token is refused, as %s", pkg, fmt.Sprintf(format, args...))
}

// Demands is all that a sign-in asked for. A user can edit the authorize URL,
// so having sent a demand proves nothing: [Users.Accept] checks each one.
type Demands struct {
	source.Request // has the tenant, the policy and the claims

	Account entra.Account // the only one that may sign in; zero for anyone

	// Only a sign-in through a browser has these: see DemandsOf.
	nonce  string
	maxAge *int64 // in seconds before began
	began  time.Time
}

// DemandsOf returns the demands of an attempt.
func DemandsOf(answer frontchannel.Answer) Demands {
	return Demands{
		Request: answer.Request,
		Account: entra.Account{ID: answer.Account, Policy: answer.AccountPolicy},
		nonce:   answer.Nonce,
		maxAge:  answer.MaxAge,
		began:   time.Unix(answer.Began, 0),
	}
}

// NeedIDToken reports whether there is a demand that only an ID token can satisfy.
func (d Demands) NeedIDToken() bool {
	return d.Account.ID != "" || d.maxAge != nil || len(essentialClaims(d.Claims)) > 0
}

// NeedIDToken is [Demands.NeedIDToken] for a sign-in that has not begun.
func NeedIDToken(opts entra.SignInOptions) bool {
	maxAge, _ := frontchannel.MaxAge("", opts) // Begin refuses one that is unreadable
	demands := Demands{Request: source.Request{Claims: opts.Claims}, Account: opts.Account, maxAge: maxAge}
	return demands.NeedIDToken()
}

// checkDemands checks the demands that are left once an ID token has been verified for
// the demanded tenant and policy. It returns the account to keep the sign-in under.
func (u *Users) checkDemands(demands Demands, id entra.Identity, got entra.Account, replyDate time.Time) (entra.Account, error) {
	pkg := u.Wire.Package
	// With no nonce demanded, any passes: B2C repeats an old nonce in a refresh.
	if demands.nonce != "" {
		if err := trust.CheckNonce(pkg, id, demands.nonce); err != nil {
			return entra.Account{}, err
		}
	}
	account, err := u.checkAccount(demands.Account, got, id)
	if err != nil {
		return entra.Account{}, err
	}
	token := gjson.ParseBytes(claims.Of(id).Payload()).Map()
	for _, essential := range essentialClaims(demands.Claims) {
		if !essential.satisfiedBy(token[essential.name]) {
			return entra.Account{}, unmet(pkg, "its %.40q claim is missing or is not what the sign-in demanded: sign in again, and check that the service puts that claim in ID tokens", essential.name)
		}
	}
	if err := demands.checkMaxAge(pkg, token, replyDate); err != nil {
		return entra.Account{}, err
	}
	return account, nil
}

// checkMaxAge follows OpenID Connect Core, section 3.1.3.7. It counts from the
// attempt's start, as a user may spend a long time on the service's pages.
func (d Demands) checkMaxAge(pkg string, token map[string]gjson.Result, replyDate time.Time) error {
	if d.maxAge == nil {
		return nil
	}
	authTime := token["auth_time"]
	if authTime.Type != gjson.Number {
		return unmet(pkg, "it has no auth_time, which the sign-in's max_age demands: sign in again, and have the service put that claim in ID tokens")
	}
	// The service wrote auth_time, so the start must be read from its clock too.
	// The Date header is not signed, so that clock is never taken to be before the signed iat.
	now := max(float64(serviceTime(replyDate).Unix()), token["iat"].Num)
	began := now - time.Since(d.began).Seconds()
	leeway := trust.DefaultLeeway.Seconds()
	if authTime.Num > now+leeway {
		return unmet(pkg, "its auth_time is in the future: check the service's clock, and that it counts in seconds")
	}
	if began-authTime.Num > float64(*d.maxAge)+leeway {
		return unmet(pkg, "the user last entered credentials longer ago than the sign-in's max_age of %d seconds: sign in again", *d.maxAge)
	}
	return nil
}

// serviceTime is a reply's Date or, if that is missing or absurd, this machine's time.
func serviceTime(replyDate time.Time) time.Time {
	if time.Since(replyDate).Abs() > trust.MaxClockError {
		return time.Now()
	}
	return replyDate
}
