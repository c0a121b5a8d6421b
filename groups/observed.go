package groups

import (
	"context"
	"net/http"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/httppool"
	"github.com/entra/entra/internal/observe"
)

// observedTransport reports the requests of one lookup. It sits below entra.Transport,
// which sends nothing without a token, and sends again after a challenge.
type observedTransport struct {
	base     http.RoundTripper // nil means the shared pool
	observer *observe.Observer
	last     observe.Request
}

// RoundTrip reports a request that failed. A reply of 200 is left to bodyRead.
func (t *observedTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	base := t.base
	if base == nil {
		base = httppool.Transport()
	}
	t.last = observe.Request{Endpoint: observe.Graph, URL: request.URL, Try: t.last.Try + 1, Began: time.Now()}
	reply, err := base.RoundTrip(request)
	if err == nil && reply == nil {
		err = fault.Config("groups: the Transport of App.HTTPClient returned neither a response nor an error: fix it")
	}
	if err != nil {
		t.report(request.Context(), fault.New(entra.ErrUnavailable, "%w", err))
		return nil, err
	}
	t.last.Status = reply.StatusCode
	switch reply.StatusCode {
	case http.StatusOK:
	case http.StatusUnauthorized:
		t.report(request.Context(), entra.ErrInvalidToken)
	case http.StatusForbidden:
		t.report(request.Context(), entra.ErrDenied)
	default:
		t.report(request.Context(), entra.ErrUnavailable)
	}
	return reply, nil
}

// bodyRead reports the request that got a reply of 200. Failed is nil if its body was of use.
func (t *observedTransport) bodyRead(ctx context.Context, failed *entra.Error) {
	if failed != nil {
		t.report(ctx, entra.ErrInvalidResponse)
		return
	}
	t.report(ctx, nil)
}

func (t *observedTransport) report(ctx context.Context, err error) {
	t.last.Err = err
	t.observer.Request(ctx, t.last)
}
