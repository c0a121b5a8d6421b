package entra_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
)

type transportSource func(context.Context, entra.Request) (entra.Token, error)

func (s transportSource) Token(ctx context.Context, r entra.Request) (entra.Token, error) {
	return s(ctx, r)
}

// transportRig is a Source and an in-process API that gives its replies in turn.
type transportRig struct {
	replies    []transportReply
	claimsErr  error // what the Source says to a request with claims
	asked      []entra.Request
	auth, sent []string
	open       int // bodies not yet closed
}

type transportReply struct {
	status        int
	header, value string
}

func transportRefusal(status int, challenge string) transportReply {
	return transportReply{status, "WWW-Authenticate", challenge}
}

var (
	transportOK     = transportReply{http.StatusOK, "X-Fine", "yes"}
	transportStepUp = transportRefusal(401, `Bearer error="invalid_token", error_description="secret-1 is stale", claims="`+challengeBase64+`"`)
	transportScopes = []string{"api://a/read"}
)

func (r *transportRig) Token(_ context.Context, req entra.Request) (entra.Token, error) {
	r.asked = append(r.asked, req)
	if req.Claims != "" && r.claimsErr != nil {
		return entra.Token{}, r.claimsErr
	}
	return entra.Token{AccessToken: fmt.Sprint("secret-", len(r.asked))}, nil
}

func (r *transportRig) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.Body != nil {
		body, _ := io.ReadAll(req.Body)
		req.Body.Close()
		r.sent = append(r.sent, string(body))
	}
	reply := r.replies[len(r.auth)]
	r.auth = append(r.auth, req.Header.Get("Authorization"))
	resp := &http.Response{StatusCode: reply.status, Header: http.Header{}, Body: r.body("reply")}
	resp.Header.Set(reply.header, reply.value)
	return resp, nil
}

type transportBody struct {
	io.Reader
	rig *transportRig
}

func (b transportBody) Close() error { b.rig.open--; return nil }

func (r *transportRig) body(text string) io.ReadCloser {
	r.open++
	return transportBody{strings.NewReader(text), r}
}

func (r *transportRig) transport() *entra.Transport {
	return &entra.Transport{Source: r, Scopes: transportScopes, Base: r}
}

func (r *transportRig) post(t *testing.T, url string) *http.Request {
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, r.body("payload"))
	require.NoError(t, err)
	req.GetBody = func() (io.ReadCloser, error) { return r.body("payload"), nil }
	return req
}

// transportDo returns the status of the reply, having read and closed it.
func transportDo(t *testing.T, rt http.RoundTripper, req *http.Request) (int, error) {
	resp, err := (&http.Client{Transport: rt}).Do(req)
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	assert.Equal(t, "reply", string(body))
	assert.NotContains(t, resp.Request.Header.Get("Authorization"), "secret")
	return resp.StatusCode, err
}

func TestTransportAnswersAClaimsChallenge(t *testing.T) {
	for name, refusal := range map[string]transportReply{
		"a 401 is answered": transportStepUp,
		"a 403 is answered, but not with the scopes that it names": transportRefusal(403, `Bearer claims="`+challengeJSON+`", scopes="Mail.Read", proposedAction="consent"`),
	} {
		t.Run(name, func(t *testing.T) {
			rig := &transportRig{replies: []transportReply{refusal, transportOK}}
			req := rig.post(t, "https://api.example/")
			body := req.Body
			status, err := transportDo(t, rig.transport(), req)
			require.NoError(t, err)
			assert.Equal(t, http.StatusOK, status)
			refused := fmt.Sprintf("%x", sha256.Sum256([]byte("secret-1")))
			assert.Equal(t, []entra.Request{{Scopes: transportScopes}, {Scopes: transportScopes, Claims: challengeJSON, RefusedTokenHash: refused}}, rig.asked)
			assert.Equal(t, []string{"Bearer secret-1", "Bearer secret-2"}, rig.auth)
			assert.Equal(t, []string{"payload", "payload"}, rig.sent)
			assert.Zero(t, rig.open)
			assert.Empty(t, req.Header, "the request is not changed")
			assert.True(t, body == req.Body, "the request is not changed")
		})
	}
}

func TestTransportReturnsAChallengeItCannotAnswer(t *testing.T) {
	stepUp := entra.Error{Code: "insufficient_claims", Claims: challengeJSON, Scopes: transportScopes, StatusCode: 401}
	consent := transportRefusal(403, `Bearer claims="", scopes="a,b", proposedAction="consent"`)
	shared := &entra.Error{Code: "invalid_grant", StatusCode: 400}
	for _, tt := range []struct {
		name    string
		replies []transportReply
		prepare func(*transportRig, *http.Request)
		want    entra.Error
	}{
		{"a second challenge is not answered", []transportReply{transportStepUp, transportStepUp}, nil, stepUp},
		{"the second challenge's claims are the ones to ask for", []transportReply{transportRefusal(401, `Bearer claims="e30="`), transportStepUp}, nil, stepUp},
		{"a stream is not sent twice", []transportReply{transportStepUp}, func(_ *transportRig, r *http.Request) { r.GetBody = nil }, stepUp},
		{"a body that cannot be reopened is not sent twice", []transportReply{transportStepUp}, func(_ *transportRig, r *http.Request) {
			r.GetBody = func() (io.ReadCloser, error) { return nil, io.ErrClosedPipe }
		}, stepUp},
		{"consent needs the user", []transportReply{consent}, nil, entra.Error{Code: "consent_required", Scopes: []string{"a", "b"}, StatusCode: 403}},
		{"consent without scopes is for the Transport's", []transportReply{transportRefusal(401, `Bearer error="consent_required"`)}, nil,
			entra.Error{Code: "consent_required", Scopes: transportScopes, StatusCode: 401}},
		{"consent after claims keeps both", []transportReply{transportStepUp, consent}, nil,
			entra.Error{Code: "consent_required", Claims: challengeJSON, Scopes: []string{"a", "b"}, StatusCode: 403}},
		{"a sign-in needs the user", []transportReply{transportRefusal(401, `Bearer error="interaction_required"`)}, nil,
			entra.Error{Code: "interaction_required", Scopes: transportScopes, StatusCode: 401}},
		{"the Source's demand for a sign-in gains the claims", []transportReply{transportStepUp}, func(r *transportRig, _ *http.Request) { r.claimsErr = shared },
			entra.Error{Code: "invalid_grant", Claims: challengeJSON, Scopes: transportScopes, StatusCode: 400}},
		{"so does a bare ErrInteractionRequired", []transportReply{transportStepUp}, func(r *transportRig, _ *http.Request) { r.claimsErr = entra.ErrInteractionRequired },
			entra.Error{Claims: challengeJSON, Scopes: transportScopes}},
	} {
		t.Run(tt.name, func(t *testing.T) {
			rig := &transportRig{replies: tt.replies}
			req := rig.post(t, "https://api.example/")
			if tt.prepare != nil {
				tt.prepare(rig, req)
			}
			_, err := transportDo(t, rig.transport(), req)
			require.ErrorIs(t, err, entra.ErrInteractionRequired)
			assert.Equal(t, tt.want.Code == "consent_required", errors.Is(err, entra.ErrConsentRequired))
			e, ok := errors.AsType[*entra.Error](err)
			require.True(t, ok)
			assert.Equal(t, tt.want, entra.Error{Code: e.Code, Claims: e.Claims, Scopes: e.Scopes, StatusCode: e.StatusCode})
			assert.NotContains(t, fmt.Sprintf("%v %#v", err, e), "secret")
			assert.Len(t, rig.auth, len(tt.replies))
			assert.Zero(t, rig.open)
			assert.Empty(t, shared.Claims, "an error that others hold is not changed")
		})
	}
}

func TestTransportKeepsAnOutageAnOutage(t *testing.T) {
	rig := &transportRig{replies: []transportReply{transportStepUp}, claimsErr: entra.ErrUnavailable}
	_, err := transportDo(t, rig.transport(), rig.post(t, "https://api.example/"))
	require.ErrorIs(t, err, entra.ErrUnavailable)
	assert.NotErrorIs(t, err, entra.ErrInteractionRequired)
	assert.Zero(t, rig.open)
}

func TestTransportReturnsOtherReplies(t *testing.T) {
	for name, replies := range map[string][]transportReply{
		"a refused token is a response":            {transportRefusal(401, `Bearer error="invalid_token"`)},
		"a missing scope is a response":            {transportRefusal(403, `Bearer error="insufficient_scope", scope="a"`)},
		"a success is never a challenge":           {transportRefusal(200, transportStepUp.value)},
		"a plain refusal of the answer stays such": {transportStepUp, transportRefusal(403, "")},
	} {
		t.Run(name, func(t *testing.T) {
			rig := &transportRig{replies: replies}
			status, err := transportDo(t, rig.transport(), rig.post(t, "https://api.example/"))
			require.NoError(t, err)
			assert.Equal(t, replies[len(replies)-1].status, status)
			assert.Len(t, rig.asked, len(replies))
		})
	}
}

func TestTransportKeepsTheTokenAtItsOrigin(t *testing.T) {
	for _, tt := range []struct {
		name   string
		hops   []string
		tokens int // how many of the first requests carry one
	}{
		{"another path gets it", []string{"/b", "/c"}, 3},
		{"another spelling of the origin gets it", []string{"https://API.example:443/"}, 2},
		{"another host does not", []string{"https://other.example/"}, 1},
		{"a subdomain does not", []string{"https://sub.api.example/"}, 1},
		{"a look-alike does not", []string{"https://apİ.example/"}, 1},
		{"another port does not", []string{"https://api.example:8443/"}, 1},
		{"another scheme does not", []string{"http://api.example:443/"}, 1},
		{"a second hop on the other host does not", []string{"https://other.example/", "/b"}, 1},
		{"a chain that comes back does not", []string{"/b", "https://other.example/", "https://api.example/", "/c"}, 2},
	} {
		t.Run(tt.name, func(t *testing.T) {
			rig := &transportRig{}
			for _, hop := range tt.hops {
				rig.replies = append(rig.replies, transportReply{http.StatusTemporaryRedirect, "Location", hop})
			}
			last := transportOK
			if tt.tokens <= len(tt.hops) {
				last = transportStepUp // which must come back unanswered
			}
			rig.replies = append(rig.replies, last)
			req := rig.post(t, "https://api.example/")
			req.Header.Set("Authorization", "Bearer the caller's")
			status, err := transportDo(t, rig.transport(), req)
			require.NoError(t, err)
			assert.Equal(t, last.status, status)
			want := make([]string, len(rig.replies))
			for i := range tt.tokens {
				want[i] = fmt.Sprint("Bearer secret-", i+1)
			}
			assert.Equal(t, want, rig.auth)
			assert.Len(t, rig.asked, tt.tokens)
		})
	}
}

func TestTransportSendsNoTokenAfterARedirectOfUnknownOrigin(t *testing.T) {
	rig := &transportRig{replies: []transportReply{transportOK}}
	req := rig.post(t, "https://api.example/")
	req.Response = &http.Response{}
	_, err := transportDo(t, rig.transport(), req)
	require.NoError(t, err)
	assert.Equal(t, []string{""}, rig.auth)
}

func TestTransportSendsNothingWhenItMustNot(t *testing.T) {
	gives := func(err error) entra.Source {
		return transportSource(func(context.Context, entra.Request) (entra.Token, error) { return entra.Token{}, err })
	}
	for _, tt := range []struct {
		name, url string
		source    entra.Source
		want      error
	}{
		{"plain HTTP is refused before the Source is asked", "http://api.example/", gives(io.EOF), entra.ErrConfig},
		{"a name that starts like loopback is refused", "http://localhost.example/", gives(io.EOF), entra.ErrConfig},
		{"a nil Source is refused", "https://api.example/", nil, entra.ErrConfig},
		{"an empty token is not sent", "https://api.example/", gives(nil), entra.ErrInvalidResponse},
		{"the Source's error is returned", "https://api.example/", gives(entra.ErrDenied), entra.ErrDenied},
	} {
		t.Run(tt.name, func(t *testing.T) {
			rig := &transportRig{}
			_, err := transportDo(t, &entra.Transport{Source: tt.source, Base: rig}, rig.post(t, tt.url))
			require.ErrorIs(t, err, tt.want)
			assert.Empty(t, rig.auth)
			assert.Zero(t, rig.open)
		})
	}
}

func TestABaseCannotChangeTheCallersRequest(t *testing.T) {
	for name, fill := range map[string]func(*http.Request){
		"with no headers": func(*http.Request) {},
		"with headers":    func(r *http.Request) { r.Header = http.Header{"Accept": {"a"}, "Authorization": {"mine"}} },
		"with a trailer":  func(r *http.Request) { r.Trailer = http.Header{"Sum": {"a"}} },
		"with a form":     func(r *http.Request) { r.Form = map[string][]string{"name": {"a"}} },
	} {
		t.Run(name, func(t *testing.T) {
			req := flowtest.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "https://api.example/a", nil))
			fill(req)
			before := req.Clone(req.Context())
			base := flowtest.RoundTripFunc(func(r *http.Request) (*http.Response, error) {
				assert.Equal(t, []string{"Bearer secret-1"}, r.Header["Authorization"])
				assert.Equal(t, t.Context(), r.Context())
				r.URL.Host = "other.example"
				r.Header.Set("Added", "b")
				for _, part := range []map[string][]string{r.Header, r.Trailer, r.Form} {
					for _, values := range part {
						values[0] = "changed"
					}
				}
				return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
			})
			resp, err := (&entra.Transport{Source: &transportRig{}, Base: base}).RoundTrip(req)
			require.NoError(t, err)
			require.NoError(t, resp.Body.Close())
			assert.Equal(t, before, req)
		})
	}
}

func TestTransportDoesNotPanic(t *testing.T) {
	rig := &transportRig{}
	headless := rig.post(t, "https://api.example/")
	headless.Header = nil
	broken := &entra.Transport{Source: rig, Base: flowtest.RoundTripFunc(func(*http.Request) (*http.Response, error) { return nil, nil })}
	for _, req := range []*http.Request{nil, {}, headless} {
		for _, transport := range []*entra.Transport{nil, broken} {
			_, err := transport.RoundTrip(req) //nolint:bodyclose // there is no response
			assert.ErrorIs(t, err, entra.ErrConfig)
		}
	}
}

func TestTransportSendsNoTokenWithoutAHost(t *testing.T) {
	rig := &transportRig{replies: []transportReply{transportOK}}
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "https://:443/", nil)
	require.NoError(t, err)
	_, err = transportDo(t, &entra.Transport{Source: rig, Base: rig}, req)
	require.ErrorIs(t, err, entra.ErrConfig)
	assert.Empty(t, rig.auth)
}

func TestHTTPClientOverRealConnections(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Empty(t, r.Header.Get("Authorization"))
		_, _ = io.Copy(w, r.Body)
	}))
	defer other.Close()
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") == "Bearer secret-2" {
			http.Redirect(w, r, other.URL, http.StatusTemporaryRedirect)
			return
		}
		w.Header().Set("WWW-Authenticate", transportStepUp.value)
		w.WriteHeader(http.StatusUnauthorized)
	}))
	defer api.Close()

	req, err := http.NewRequestWithContext(t.Context(), http.MethodPut, api.URL, strings.NewReader("reply"))
	require.NoError(t, err)
	status, err := transportDo(t, entra.HTTPClient(&transportRig{}, "a").Transport, req)
	require.NoError(t, err)
	assert.Equal(t, http.StatusOK, status)
}

func ExampleHTTPClient() {
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("WWW-Authenticate", `Bearer error="consent_required", scope="Mail.Read"`)
		w.WriteHeader(http.StatusUnauthorized)
	}))
	defer api.Close()
	var user entra.Source = &transportRig{} // in a program: what a flow's For method returns

	resp, err := entra.HTTPClient(user, "api://mail/read").Get(api.URL)
	if e, ok := errors.AsType[*entra.Error](err); ok && errors.Is(e, entra.ErrInteractionRequired) {
		fmt.Println("sign in again with", e.Scopes)
		return
	}
	if err != nil {
		fmt.Println(err)
		return
	}
	defer resp.Body.Close()
	fmt.Println(resp.Status)
	// Output: sign in again with [Mail.Read]
}
