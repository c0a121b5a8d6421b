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
	u := f.users
	a, err := u.Resolve(ctx, entra.Request{Scopes: opts.Scopes, Claims: opts.Claims, Tenant: opts.Tenant}, "", "")
	if err == nil {
		err = u.Prepare(ctx, a)
	}
	if err != nil {
		return entra.SignIn{}, err
	}
	scopes, err := u.WithSignInScopes(ctx, a.Scopes, true)
	if err != nil {
		return entra.SignIn{}, err
	}
	demands := signin.Demands{Request: a, Account: opts.Account}
	response, err := u.Wire.Post(ctx, wire.DeviceCode, u.Grant(a, nil, scopes))
	if err != nil {
		return entra.SignIn{}, demands.Annotate(err)
	}
	t, err := readTicket(response)
	if err != nil {
		return entra.SignIn{}, err
	}
	t.useTenantPage(a.Authority)
	t.Username = redact.OneLine(opts.Account.Username)
	grant := u.UserGrant(a, url.Values{"grant_type": {"urn:ietf:params:oauth:grant-type:device_code"}, "device_code": {t.deviceCode}}, scopes)
	grant.Once = true // a prompt retry would break the interval

	show := func(ctx context.Context) error {
		if err := f.show(ctx, t.Code); err != nil {
			return fault.New(entra.ErrInteractionRequired, "devicecode: Config.Show could not show the code: %w", err)
		}
		return nil
	}
	return signin.ShowWhile(ctx, show, func(ctx context.Context) (entra.SignIn, error) {
		reply, err := f.poll(ctx, grant, t.interval, t.Expiry)
		if err != nil {
			return entra.SignIn{}, demands.Annotate(err)
		}
		result, err := u.Accept(ctx, demands, reply)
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
		e, ok := errors.AsType[*entra.Error](err)
		switch {
		case !ok:
			return reply, err
		case e.Code == "authorization_pending":
			pause, outage = interval, nil
		case e.Code == "slow_down":
			interval += slowDown
			pause, outage = interval, nil
		case errors.Is(e, entra.ErrUnavailable):
			pause, outage = max(interval, min(2*pause, longestBackoff)), e
		default:
			return wire.Reply{}, err
		}
		pause = max(pause, e.RetryAfter)
	}
}

func expired(outage error) error {
	if outage != nil {
		return fault.New(entra.ErrExpired, "devicecode: the code expired while the service was out of reach (%v): start a new sign-in", outage)
	}
	return fault.New(entra.ErrExpired, "devicecode: the code expired before anyone signed in with it: start a new sign-in")
}
