package devicecode

import (
	"context"
	"errors"
	"net/url"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/flight"
	"github.com/entra/entra/internal/foundation/redact"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/internal/wire"
)

// RFC 8628, section 3.5.
const (
	slowDown       = 5 * time.Second
	longestBackoff = time.Minute
)

type flow struct {
	users *signin.Users
	show  func(context.Context, Code) error
}

func (f flow) signIn(ctx context.Context, opts entra.SignInOptions, keep signin.KeepFunc) (entra.SignIn, error) {
	users := f.users
	req, err := users.Resolve(ctx, entra.Request{Scopes: opts.Scopes, Claims: opts.Claims, Tenant: opts.Tenant}, "", "")
	if err != nil {
		return entra.SignIn{}, err
	}
	if err := users.Prepare(ctx, req); err != nil {
		return entra.SignIn{}, err
	}
	scopes, err := users.WithSignInScopes(ctx, req.Scopes, true)
	if err != nil {
		return entra.SignIn{}, err
	}
	demands := signin.Demands{Request: req, Account: opts.Account}
	response, err := users.Wire.Post(ctx, wire.DeviceCode, users.Grant(req, nil, scopes))
	if err != nil {
		return entra.SignIn{}, demands.Annotate(err)
	}
	auth, err := readAuthorization(response)
	if err != nil {
		return entra.SignIn{}, err
	}
	auth.useTenantPage(req.Authority)
	auth.Username = redact.OneLine(opts.Account.Username)
	form := url.Values{"grant_type": {"urn:ietf:params:oauth:grant-type:device_code"}, "device_code": {auth.deviceCode}}
	grant := users.UserGrant(req, form, scopes)
	grant.Once = true // An immediate retry would poll faster than the interval allows.

	show := func(ctx context.Context) error {
		if err := f.show(ctx, auth.Code); err != nil {
			return fault.New(entra.ErrInteractionRequired, "devicecode: Config.Show could not show the code: %w", err)
		}
		return nil
	}
	return signin.ShowWhile(ctx, show, func(ctx context.Context) (entra.SignIn, error) {
		reply, err := f.poll(ctx, grant, auth.interval, auth.Expiry)
		if err != nil {
			return entra.SignIn{}, demands.Annotate(err)
		}
		result, err := users.Accept(ctx, demands, reply)
		if err != nil {
			return entra.SignIn{}, err
		}
		return keep(ctx, result)
	})
}

// poll follows RFC 8628, section 3.5.
func (f flow) poll(ctx context.Context, grant wire.Grant, interval time.Duration, expiry time.Time) (wire.Reply, error) {
	var outage error // of the last poll
	for pause := interval; ; {
		if err := flight.Sleep(ctx, min(pause, time.Until(expiry))); err != nil {
			return wire.Reply{}, err
		}
		if !time.Now().Before(expiry) {
			return wire.Reply{}, expired(outage)
		}
		reply, err := f.users.Wire.Token(ctx, grant)
		refusal, ok := errors.AsType[*entra.Error](err)
		switch {
		case !ok:
			return reply, err
		case refusal.Code == "authorization_pending":
			pause, outage = interval, nil
		case refusal.Code == "slow_down":
			interval += slowDown
			pause, outage = interval, nil
		case errors.Is(refusal, entra.ErrUnavailable):
			pause, outage = max(interval, min(2*pause, longestBackoff)), refusal
		default:
			return wire.Reply{}, err
		}
		pause = max(pause, refusal.RetryAfter)
	}
}

func expired(outage error) error {
	if outage != nil {
		return fault.New(entra.ErrExpired, "devicecode: the code expired while the service was out of reach (%v): start a new sign-in", outage)
	}
	return fault.New(entra.ErrExpired, "devicecode: the code expired before anyone signed in with it: start a new sign-in")
}
