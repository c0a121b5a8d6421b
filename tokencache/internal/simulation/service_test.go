package simulation

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	serviceURL  = "https://login.example"
	homeTenant  = "11111111-1111-4111-8111-111111111111"
	guestTenant = "22222222-2222-4222-8222-222222222222"
	clientID    = "33333333-3333-4333-8333-333333333333"
	issuer      = serviceURL + "/" + homeTenant + "/v2.0"

	usualScope = "api://orders/.default"
	otherScope = "api://stock/.default"

	serviceLatency = 40 * time.Millisecond
)

var usualVariant = variant{usualScope, homeTenant}

// A service is a token endpoint that notes all that it does.
type service struct {
	plan   *plan
	signer *signer

	mu            sync.Mutex
	proofs        map[string]*proof    // by code, assertion, refresh token or an app's tenant
	accessTokens  map[string]*exchange // that issued each
	refreshTokens map[string]*exchange
	exchanges     int
}

// A proof is something that the service gives tokens for.
type proof struct {
	owner   *owner
	signIn  *call  // that it belongs to, if the owner signs in
	idToken string // for the reply
	rotates bool   // it is a refresh token that the service issued
	spent   bool
}

// An exchange is a request to the token endpoint.
type exchange struct {
	span
	*proof
	variant
	number  int
	process *process
	claims  string
	effect  serviceEffect
	dropped int64 // the process's DroppedWrites at the start

	issued    bool // the service made tokens
	delivered bool // and the process got them
	expiry    moment
}

func newService(p *plan, s *signer) *service {
	return &service{plan: p, signer: s, proofs: map[string]*proof{}, accessTokens: map[string]*exchange{}, refreshTokens: map[string]*exchange{}}
}

// accept makes the service give tokens for text.
func (s *service) accept(text string, p proof) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.proofs[text] = &p
}

// A serviceClient is one process's http.RoundTripper.
type serviceClient struct {
	service *service
	process *process
}

func (c serviceClient) RoundTrip(r *http.Request) (*http.Response, error) {
	switch {
	case strings.HasSuffix(r.URL.Path, "/openid-configuration"):
		return reply(http.StatusOK, fmt.Sprintf(`{"issuer":%q,"jwks_uri":%q}`, issuer, serviceURL+"/keys")), nil
	case r.URL.Path == "/keys":
		return reply(http.StatusOK, c.service.signer.keySet()), nil
	}
	defer r.Body.Close()
	if c.process.hasStopped() {
		return nil, errors.New("the process has stopped")
	}
	if err := r.ParseForm(); err != nil {
		return nil, err
	}
	return c.service.serveToken(c.process, r)
}

func (s *service) serveToken(p *process, r *http.Request) (*http.Response, error) {
	tenant := strings.Split(r.URL.Path, "/")[1]
	x := &exchange{span: span{now(), never}, process: p, dropped: droppedWrites(p.cache.Stats())}
	delay := serviceLatency
	for _, f := range s.plan.serviceFaults {
		if f.contains(x.start) {
			x.effect, delay = f.effect, serviceLatency+f.delay
		}
	}
	if x.effect == serviceHangs {
		delay = time.Hour
	}
	status, body := s.answer(x, tenant, r.PostForm)
	err := sleep(r.Context(), delay)

	s.mu.Lock()
	defer s.mu.Unlock()
	x.end = now()
	if err != nil {
		return nil, err
	}
	x.delivered = x.issued && !p.hasStopped()
	return reply(status, body), nil
}

// answer acts on a request as soon as it arrives, however late the reply is.
func (s *service) answer(x *exchange, tenant string, form url.Values) (status int, body string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	x.proof = s.proofs[cmp.Or(form.Get("code"), form.Get("assertion"), form.Get("refresh_token"), tenant)]
	if x.proof == nil {
		return http.StatusBadRequest, `{"error":"invalid_request"}`
	}
	s.exchanges++
	x.number = s.exchanges
	x.variant = variant{apiScopes(form.Get("scope")), tenant}
	x.claims = form.Get("claims")
	x.owner.exchanges = append(x.owner.exchanges, x)

	switch {
	case x.effect == serviceFails, x.effect == serviceHangs:
		return http.StatusServiceUnavailable, `{"error":"temporarily_unavailable"}`
	case x.spent:
		return http.StatusBadRequest, `{"error":"invalid_grant"}`
	}
	x.spent = x.rotates && s.plan.singleUse
	return http.StatusOK, s.issue(x)
}

func (s *service) issue(x *exchange) string {
	x.issued = true
	x.expiry = x.start + s.plan.tokenLife
	accessToken := fmt.Sprintf("access-%d|%s|%s|%s|%s", x.number, x.owner.name, x.tenant, x.scope, seconds(x.expiry))
	s.accessTokens[accessToken] = x
	body := fmt.Sprintf(`{"token_type":"Bearer","access_token":%q,"expires_in":%.0f`, accessToken, s.plan.tokenLife.Seconds())
	if x.signIn != nil {
		refreshToken := fmt.Sprintf("refresh-%d", x.number)
		s.refreshTokens[refreshToken] = x
		s.proofs[refreshToken] = &proof{owner: x.owner, signIn: x.signIn, rotates: true}
		clientInfo := encode(fmt.Sprintf(`{"uid":%q,"utid":%q}`, objectID(x.owner.user), homeTenant))
		body += fmt.Sprintf(`,"refresh_token":%q,"client_info":%q`, refreshToken, clientInfo)
	}
	if x.idToken != "" {
		body += fmt.Sprintf(`,"id_token":%q`, x.idToken)
	}
	return body + "}"
}

// apiScopes leaves out the scopes that every sign-in adds.
func apiScopes(list string) string {
	scopes := slices.DeleteFunc(strings.Fields(list), func(s string) bool { return !strings.HasPrefix(s, "api://") })
	return strings.Join(scopes, " ")
}

func reply(status int, body string) *http.Response {
	return &http.Response{StatusCode: status, Header: http.Header{"Content-Type": {"application/json"}}, Body: io.NopCloser(strings.NewReader(body))}
}
