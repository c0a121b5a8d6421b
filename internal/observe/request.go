package observe

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
)

// Endpoint is a value of entra.Event.Endpoint.
type Endpoint string

// The endpoints.
const (
	Token      Endpoint = "token"
	DeviceCode Endpoint = "device_code"
	Discovery  Endpoint = "discovery"
	Keys       Endpoint = "keys"
	Identity   Endpoint = "identity" // a managed identity's, or a CI system's
	Graph      Endpoint = "graph"
)

// Request is one HTTP request that has ended.
type Request struct {
	Endpoint Endpoint
	URL      *url.URL // only its host and path are logged
	Try      int      // from 1
	Began    time.Time
	Status   int   // zero if no reply came
	Err      error // nil for a success
}

// Request reports a request, and logs a debug line.
func (o *Observer) Request(ctx context.Context, request Request) {
	event := entra.Event{
		Kind:       entra.EventRequest,
		Reason:     fault.ReasonOf(request.Err),
		Duration:   time.Since(request.Began),
		Endpoint:   string(request.Endpoint),
		Try:        request.Try,
		StatusCode: request.Status,
	}
	// The errors of Graph and of a CI system have no status for ReasonOf to read.
	if request.Status == http.StatusTooManyRequests {
		event.Reason = entra.ReasonThrottled
	}
	if failure, _ := errors.AsType[*entra.Error](request.Err); failure != nil {
		event.ServiceCode, event.CorrelationID = failure.ServiceCode, failure.CorrelationID
	}
	message := "entra: sent a request"
	if request.Try > 1 {
		message = "entra: sent a request again"
	}
	o.debug(ctx, message, &event,
		slog.String("endpoint", event.Endpoint), slog.String("address", request.URL.Host+request.URL.Path),
		slog.Int("try", event.Try), slog.Int("status", event.StatusCode))
	o.Send(ctx, &event)
}

// KeysFetched reports the end of a fetch of signing keys, and logs a debug line.
func (o *Observer) KeysFetched(ctx context.Context, began time.Time, err error) {
	event := entra.Event{Kind: entra.EventKeys, Reason: fault.ReasonOf(err), Duration: time.Since(began)}
	message := "entra: fetched the signing keys"
	if err != nil {
		message = "entra: could not fetch the signing keys"
	}
	o.debug(ctx, message, &event)
	o.Send(ctx, &event)
}

func (o *Observer) debug(ctx context.Context, message string, event *entra.Event, attrs ...slog.Attr) {
	if o.log == nil || !o.log.Enabled(ctx, slog.LevelDebug) {
		return
	}
	attrs = append(attrs, slog.String("package", o.pkg), slog.Duration("duration", event.Duration))
	if event.Reason != "" {
		attrs = append(attrs, slog.String("reason", string(event.Reason)))
	}
	if event.ServiceCode != "" {
		attrs = append(attrs, slog.String("service_code", event.ServiceCode), slog.String("correlation_id", event.CorrelationID))
	}
	o.log.LogAttrs(ctx, slog.LevelDebug, message, attrs...)
}
