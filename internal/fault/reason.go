package fault

import (
	"context"
	"errors"
	"net/http"

	"github.com/entra/entra"
)

// Because returns kind with a reason that says more than the kind does.
func Because(kind error, reason entra.Reason) error { return &reasoned{kind, reason} }

type reasoned struct {
	kind   error
	reason entra.Reason
}

func (r *reasoned) Error() string { return r.kind.Error() }
func (r *reasoned) Unwrap() error { return r.kind }

// reasonsByKind goes from the most exact kind to the least.
var reasonsByKind = []struct {
	kind   error
	reason entra.Reason
}{
	{ErrScope, entra.ReasonScope},
	{entra.ErrDenied, entra.ReasonDenied},
	{entra.ErrExpired, entra.ReasonExpired},
	{entra.ErrInvalidToken, entra.ReasonInvalidToken},
	{entra.ErrConsentRequired, entra.ReasonConsentRequired},
	{entra.ErrCanceled, entra.ReasonCanceled},
	{entra.ErrPasswordReset, entra.ReasonPasswordReset},
	{entra.ErrBadPassword, entra.ReasonBadPassword},
	{entra.ErrInteractionRequired, entra.ReasonInteractionRequired},
	{entra.ErrInvalidClient, entra.ReasonInvalidClient},
	{entra.ErrInvalidResponse, entra.ReasonInvalidResponse},
	{entra.ErrConfig, entra.ReasonConfig},
}

// ReasonOf returns the reason that events and log lines give for err, or "" for nil.
func ReasonOf(err error) entra.Reason {
	if err == nil {
		return ""
	}
	e, _ := errors.AsType[*entra.Error](err)
	if e == nil {
		e = &entra.Error{}
	}
	exact, hasExact := errors.AsType[*reasoned](err)
	saysThrottled := hasExact && exact.reason == entra.ReasonThrottled
	// An outage comes before the other kinds, which its cause may have too.
	switch {
	case e.Code == "authorization_pending", e.Code == "slow_down":
		return entra.ReasonPending
	case errors.Is(err, context.Canceled):
		return entra.ReasonAbandoned
	case errors.Is(err, context.DeadlineExceeded):
		return entra.ReasonTimeout
	case e.StatusCode == http.StatusTooManyRequests, saysThrottled:
		return entra.ReasonThrottled
	case errors.Is(err, entra.ErrUnavailable):
		return entra.ReasonUnavailable
	}
	if hasExact {
		return exact.reason
	}
	for _, row := range reasonsByKind {
		if errors.Is(err, row.kind) {
			return row.reason
		}
	}
	return entra.ReasonOther
}
