package flowtest

import (
	"encoding/json"

	"github.com/entra/entra/entratest"
)

// Object is a JSON object, such as a reply or a token's claims.
type Object = map[string]any

// Fake is the fake service, with shortcuts for its token endpoint.
type Fake struct{ *entratest.Server }

// NewFake returns a fake with the default settings.
func NewFake() *Fake { return NewFakeWith(entratest.Config{}) }

// NewFakeWith returns a fake with the settings in cfg.
func NewFakeWith(cfg entratest.Config) *Fake { return &Fake{Must(entratest.New(cfg))} }

// AddAPI registers a multi-tenant API whose one scope is Read.
func AddAPI(tenant *entratest.Tenant) *entratest.Registration {
	return Must(tenant.AddApp(entratest.AppConfig{MultiTenant: true, Scopes: []string{"Read"}}))
}

// TokenRequestCount says how many requests the token endpoint has received.
func (f *Fake) TokenRequestCount() int { return f.Count(entratest.TokenEndpoint) }

// TokenRequests lists the token endpoint's requests, oldest first.
func (f *Fake) TokenRequests() []entratest.Request { return f.Requests(entratest.TokenEndpoint) }

// LastTokenRequest returns the token endpoint's newest request. There must be one.
func (f *Fake) LastTokenRequest() entratest.Request {
	all := f.TokenRequests()
	return all[len(all)-1]
}

// ReplaceNextTokenReply makes the token endpoint answer its next request with status and reply.
func (f *Fake) ReplaceNextTokenReply(status int, reply Object) {
	body := string(Must(json.Marshal(reply)))
	f.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Status: status, Body: body})
}

// EditNextTokenReply sets members in the token endpoint's next reply. A nil value removes its member.
func (f *Fake) EditNextTokenReply(members Object) {
	f.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Edit: setMembers(members)})
}

// EditTokenReplies is [Fake.EditNextTokenReply] for every later reply.
func (f *Fake) EditTokenReplies(members Object) {
	f.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Edit: setMembers(members)})
}

func setMembers(members Object) func(reply Object) {
	return func(reply Object) {
		for name, value := range members {
			if value == nil {
				delete(reply, name)
			} else {
				reply[name] = value
			}
		}
	}
}
