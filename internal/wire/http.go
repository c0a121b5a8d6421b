package wire

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/flight"
	"github.com/entra/entra/internal/foundation/httppool"
	"github.com/entra/entra/internal/foundation/redact"
	"github.com/entra/entra/internal/observe"
)

// Limits on a request.
const (
	MaxReply      = 1 << 20
	tryTimeout    = 15 * time.Second // unless the user's client has a Timeout
	retryPause    = 250 * time.Millisecond
	maxRetryAfter = time.Hour
	maxThrottles  = 10_000
)

// HTTP sends requests under the rules that hold for every service.
type HTTP struct {
	// Observer hears of each request. Set it before the first. A credential
	// leaves it zero, and its requests go to the observer of the flow that it serves.
	Observer observe.Observer

	client    http.Client
	throttles *bounded.Map[[sha256.Size]byte, throttle]
}

// throttle is a refusal that is repeated locally until its Retry-After has passed.
type throttle struct {
	until time.Time
	err   *entra.Error
}

// NewHTTP uses base's transport, but neither its cookies nor its redirects:
// either could carry one user's credentials to the wrong place.
func NewHTTP(base *http.Client) *HTTP {
	h := &HTTP{throttles: bounded.New[[sha256.Size]byte, throttle](maxThrottles)}
	if base != nil {
		h.client = *base
	}
	if h.client.Timeout <= 0 {
		h.client.Timeout = tryTimeout
	}
	h.client.Jar = nil
	h.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return h
}

// Call is one request.
type Call struct {
	Endpoint observe.Endpoint // what events call it; empty means observe.Identity
	URL      string
	Form     url.Values // nil for a GET

	// ThrottleKey tells this request from other users' to the same URL, so that
	// a Retry-After holds up only requests with the same URL and ThrottleKey.
	ThrottleKey string

	// Once marks a request with a password or a code, which is sent again only
	// if it cannot have arrived.
	Once bool

	// OwnTry is set by a caller that has its own rules for retries, and counts its
	// tries from 1. The request is then sent once.
	OwnTry int

	// Timeout, if set, replaces the client's limit on a try.
	Timeout time.Duration

	// Prepare adds to a copy of Form and to the header, before each try.
	Prepare func(context.Context, url.Values, http.Header) error

	// Judge returns the error that a response stands for, if any. Nil means [Failure].
	Judge func(Response) *entra.Error
}

// Response is a whole reply.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
	Sent   time.Time // when the request left, from which lifetimes count
}

// Do sends call, and once more after a network fault or a transient refusal.
func (h *HTTP) Do(ctx context.Context, call Call) (Response, error) {
	if err := fault.CheckContext(ctx, "entra"); err != nil {
		return Response{}, err
	}
	key := sha256.Sum256([]byte(call.URL + "\n" + call.ThrottleKey))
	if throttled, ok := h.throttles.Get(key); ok && time.Now().Before(throttled.until) {
		again := *throttled.err
		again.RetryAfter = time.Until(throttled.until)
		return Response{}, &again
	}
	response, retry, failure := h.try(ctx, call, max(call.OwnTry, 1))
	if retry && call.OwnTry == 0 {
		if err := flight.Sleep(ctx, retryPause); err == nil {
			response, _, failure = h.try(ctx, call, 2)
		}
	}
	if failure == nil {
		return response, nil
	}
	if retry && ctx.Err() != nil {
		return Response{}, fault.Abandoned(ctx)
	}
	if failure.RetryAfter > 0 {
		until := time.Now().Add(failure.RetryAfter).Round(0)
		kept := *failure
		h.throttles.Put(key, throttle{until, &kept}, bounded.Weight{Cost: 1, Until: until})
	}
	return Response{}, failure
}

// try sends call once. With a failure, it reports whether to send it again.
func (h *HTTP) try(ctx context.Context, call Call, number int) (_ Response, retry bool, _ *entra.Error) {
	request, secrets, failure := call.request(h.Observer.Lend(ctx))
	if failure != nil {
		return Response{}, false, failure
	}
	response, err := h.send(request, call.Timeout)
	switch {
	case err != nil && ctx.Err() != nil && !neverLeft(err):
		// Here net/http gives the context's cause, which may be any error of the caller's.
		failure = fault.Abandoned(ctx)
	case err != nil:
		failure = fault.New(entra.ErrUnavailable, "entra: %s did not answer (%w): check the network, and try again later", request.URL.Host, err)
		safeToRepeat := !call.Once || neverLeft(err)
		retry = safeToRepeat && ctx.Err() == nil
	case len(response.Body) > MaxReply:
		failure = fault.New(entra.ErrInvalidResponse, "entra: the reply from %s is over 1 MiB: check the authority's address, and any proxy on the way", request.URL.Host)
	case call.Judge != nil:
		failure = call.Judge(response)
	default:
		failure = Failure(response)
	}
	observer := h.Observer.OrLent(ctx)
	endpoint := cmp.Or(call.Endpoint, observe.Identity)
	ended := observe.Request{Endpoint: endpoint, URL: request.URL, Try: number, Began: response.Sent, Status: response.Status}
	if failure == nil {
		// No endpoint answers with a page. The caller refuses it in its own words.
		if bytes.HasPrefix(bytes.TrimSpace(response.Body), []byte("<")) {
			ended.Err = entra.ErrInvalidResponse
		}
		observer.Request(ctx, ended)
		return response, false, nil
	}
	secrets.scrub(failure)
	ended.Err = failure
	observer.Request(ctx, ended)
	if response.Status >= http.StatusBadRequest {
		failure.RetryAfter = RetryAfter(response.Header.Get("Retry-After"))
	}
	if err == nil {
		retry = !call.Once && isTransient(response.Status, failure)
	}
	return Response{}, retry && failure.RetryAfter == 0, failure
}

// isTransient reports whether a second try may succeed. Entra now and then
// fails to find a federated credential that is correct (kedacore/keda#8152).
func isTransient(status int, failure *entra.Error) bool {
	missedFederation := status == http.StatusUnauthorized && failure.ServiceCode == "AADSTS700213"
	return missedFederation || status >= http.StatusInternalServerError
}

// send returns the response, with one byte over MaxReply at most. It uses the
// shared pool, unless the user's client has a transport.
func (h *HTTP) send(request *http.Request, timeout time.Duration) (Response, error) {
	client := h.client
	if timeout > 0 {
		client.Timeout = timeout
	}
	if client.Transport == nil {
		client.Transport = httppool.Transport()
	}
	response := Response{Sent: time.Now()}
	reply, err := client.Do(request)
	if err != nil {
		return response, err
	}
	defer reply.Body.Close()
	response.Status, response.Header = reply.StatusCode, reply.Header
	response.Body, err = io.ReadAll(io.LimitReader(reply.Body, MaxReply+1))
	return response, err
}

func (call Call) request(ctx context.Context) (*http.Request, secrets, *entra.Error) {
	form, header := url.Values{}, http.Header{"Accept": {"application/json"}}
	for name, values := range call.Form {
		form[name] = append([]string(nil), values...)
	}
	if call.Prepare != nil {
		if err := call.Prepare(ctx, form, header); err != nil {
			return nil, nil, credentialFailure(err)
		}
	}
	method, body := http.MethodGet, io.Reader(nil)
	if call.Form != nil {
		method, body = http.MethodPost, strings.NewReader(form.Encode())
		header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	request, err := http.NewRequestWithContext(ctx, method, call.URL, body)
	if err != nil {
		return nil, nil, fault.Config("entra: the request cannot be made: %w", err)
	}
	request.Header = header
	return request, secretsOf(form, header), nil
}

// credentialFailure keeps the kind of a credential's own error. A credential may
// get its assertion from another flow, whose refusal says nothing about this grant.
// Such an error is wrapped, or its codes would end the user's refresh token or session.
func credentialFailure(err error) *entra.Error {
	e, ok := errors.AsType[*entra.Error](err)
	verdict := JudgeRefresh(err, true)
	switch {
	case errors.Is(err, entra.ErrInteractionRequired), verdict.RefreshTokenDead, verdict.EndsSession:
		return &entra.Error{Description: "entra: the credential failed: " + redact.OneLine(strings.TrimPrefix(err.Error(), "entra: ")), Err: err}
	case ok && e != nil:
		return e
	}
	return fault.New(entra.ErrUnavailable, "entra: the credential failed: %w", err)
}

// neverLeft reports whether err came before any of the request was written.
func neverLeft(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	if !ok {
		return false
	}
	return op.Op == "dial" || op.Op == "proxyconnect"
}

// RetryAfter reads seconds or a date (RFC 9110, section 10.2.3).
func RetryAfter(value string) time.Duration {
	var wait time.Duration
	if seconds, err := strconv.ParseUint(strings.TrimSpace(value), 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		wait = time.Duration(seconds) * time.Second
	} else if date, err := http.ParseTime(value); err == nil {
		wait = time.Until(date)
	}
	return min(max(wait, 0), maxRetryAfter)
}
