package managed

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/flight"
	"github.com/entra/entra/internal/observe"
	"github.com/entra/entra/internal/wire"
)

// With these limits, all of IMDS's tries and pauses fit in flight.Timeout.
const (
	firstTimeout = 5 * time.Second // of a try, until the endpoint has answered once
	tryTimeout   = 10 * time.Second
	longestPause = 30 * time.Second // a longer Retry-After is left to the caller
	updateTime   = 70 * time.Second // how long IMDS may answer 410 while it is updated
)

// endpoint asks one host for one identity's tokens.
type endpoint struct {
	host         host
	identity     identity
	http         *wire.HTTP
	usersTimeout time.Duration // of Config.HTTPClient

	// answered says that an identity endpoint is known to be there, so that a
	// failure to reach it is worth a retry.
	answered atomic.Bool
}

// token gets a token for resource, with the host's retries.
func (e *endpoint) token(ctx context.Context, resource string) (wire.Reply, error) {
	began := time.Now()
	for retries := 0; ; retries++ {
		reply, failure := e.try(ctx, resource, retries+1)
		if failure == nil {
			return reply, nil
		}
		pause, ok := e.pauseAfter(failure, retries, time.Since(began))
		if !ok {
			return wire.Reply{}, failure
		}
		if err := flight.Sleep(ctx, pause); err != nil {
			return wire.Reply{}, failure
		}
	}
}

// pauseAfter returns how long to wait before the next try, or false if there is to be none.
func (e *endpoint) pauseAfter(failure *entra.Error, retries int, elapsed time.Duration) (time.Duration, bool) {
	if !errors.Is(failure, entra.ErrUnavailable) || !e.answered.Load() || failure.RetryAfter > longestPause {
		return 0, false
	}
	if failure.StatusCode != 0 && !e.host.isTransient(failure.StatusCode) {
		return 0, false
	}
	if retries < len(e.host.pauses) {
		return max(e.host.pauses[retries], failure.RetryAfter), true
	}
	if failure.StatusCode == http.StatusGone && elapsed < updateTime {
		return max(updateTime-elapsed, failure.RetryAfter), true
	}
	return 0, false
}

// try sends one request. Number counts the tries from 1.
func (e *endpoint) try(ctx context.Context, resource string, number int) (wire.Reply, *entra.Error) {
	ctx, cancel := refuseProxy(ctx, e.host.address)
	defer cancel()
	var reply wire.Reply
	_, err := e.http.Do(ctx, wire.Call{
		URL:      e.host.tokenURL(e.identity, resource),
		OwnTry:   number,
		Endpoint: observe.Identity,
		Timeout:  e.timeout(),
		Prepare: func(_ context.Context, _ url.Values, header http.Header) error {
			header.Set(e.host.header, e.host.headerValue())
			return nil
		},
		Judge: func(response wire.Response) (failure *entra.Error) {
			reply, failure = e.read(response, resource)
			return failure
		},
	})
	if err == nil {
		return reply, nil
	}
	if errors.Is(context.Cause(ctx), errProxy) {
		return wire.Reply{}, fault.Config("managed: Config.HTTPClient would send the request through a proxy, which must not see it: leave HTTPClient nil, or add %s to NO_PROXY", e.host.address.Hostname())
	}
	if failure, ok := errors.AsType[*entra.Error](err); ok && failure.StatusCode != 0 {
		return wire.Reply{}, failure
	}
	if errors.Is(err, entra.ErrInvalidResponse) {
		return wire.Reply{}, fault.New(entra.ErrInvalidResponse, "managed: the reply from %s is over 1 MiB: %s", e.host.address.Host, e.host.ifAbsent)
	}
	return wire.Reply{}, e.unreachable(err)
}

func (e *endpoint) timeout() time.Duration {
	switch {
	case e.usersTimeout > 0:
		return e.usersTimeout
	case e.answered.Load():
		return tryTimeout
	}
	return firstTimeout
}

// unreachable is the error of a try that got no reply.
func (e *endpoint) unreachable(err error) *entra.Error {
	cause := errors.New("the reply was cut short")
	if failed, ok := errors.AsType[*url.Error](err); ok {
		cause = failed.Err
	}
	// net/http quotes a reply that it cannot parse, which may be an echo of the request.
	if e.host.protocol == &appService && strings.Contains(cause.Error(), e.host.headerValue()) {
		cause = errors.New("the cause is left out, as it quotes IDENTITY_HEADER")
	}
	cure := e.host.ifAbsent
	if e.answered.Load() {
		cure = "try again later"
	}
	return fault.New(entra.ErrUnavailable, "managed: %s at %s did not answer (%w): %s", e.host.name, e.host.address.Host, cause, cure)
}
