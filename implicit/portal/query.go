package portal

import (
	"errors"
	"io"
	"net/http"

	"github.com/entra/entra/internal/foundation/httppool"
)

// withFormInQuery returns a copy of client that sends a form both as the body
// and as the query. Microsoft does not say which one a portal reads, and the
// clients that are known to work use the query.
//
// The query is added below the http.Client. That keeps the state and the nonce
// out of its errors, which quote the URL, and lets a Retry-After, which is kept
// by URL, hold for the next request too.
func withFormInQuery(client *http.Client) *http.Client {
	var changed http.Client
	if client != nil {
		changed = *client
	}
	changed.Transport = formInQuery{changed.Transport}
	return &changed
}

type formInQuery struct {
	base http.RoundTripper // nil for the shared pool
}

func (t formInQuery) RoundTrip(r *http.Request) (*http.Response, error) {
	base := t.base
	if base == nil {
		base = httppool.Transport()
	}
	if base == nil {
		return nil, errors.New("http.DefaultTransport is nil: restore it, or give Config.HTTPClient a Transport")
	}
	if r.GetBody == nil {
		return base.RoundTrip(r)
	}
	body, err := r.GetBody()
	if err != nil {
		return nil, err
	}
	defer body.Close()
	form, err := io.ReadAll(body)
	if err != nil {
		return nil, err
	}
	withQuery := r.Clone(r.Context())
	withQuery.URL.RawQuery = string(form)
	response, err := base.RoundTrip(withQuery)
	if response != nil {
		response.Request = r
	}
	return response, err
}
