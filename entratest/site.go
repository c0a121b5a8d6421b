package entratest

import (
	"cmp"
	"slices"
	"strings"
)

const publicHost = "login.microsoftonline.com"

// The values of cloud_instance_name.
const (
	publicCloud     = "microsoftonline.com"
	governmentCloud = "microsoftonline.us"
	chinaCloud      = "partner.microsoftonline.cn"
)

// clouds has each cloud's name and the hosts of its issuers, by the host that clients call.
var clouds = map[string]struct{ name, v2, v1 string }{
	publicHost:                         {publicCloud, publicHost, "sts.windows.net"},
	"login.microsoftonline.us":         {governmentCloud, "login.microsoftonline.us", "sts.windows.net"},
	"login.chinacloudapi.cn":           {chinaCloud, "login.partner.microsoftonline.cn", "sts.chinacloudapi.cn"},
	"login.partner.microsoftonline.cn": {chinaCloud, "login.partner.microsoftonline.cn", "sts.chinacloudapi.cn"},
}

// site is an authority as a request addressed it.
type site struct {
	base     string  // scheme and host
	path     string  // what comes before /oauth2
	query    string  // ?p=…, if that is where the policy was
	alias    string  // common, organizations or consumers
	tenant   *Tenant // nil for common and organizations
	policy   *Policy // nil unless this is B2C
	external bool    // External ID
}

// site is where the tenant's own Authority points.
func (t *Tenant) site() site {
	at := site{base: t.s.base, path: "/" + t.ID(), tenant: t, external: t.cfg.Kind == ExternalID}
	if hosts := t.hosts(); len(hosts) > 0 {
		at.base = "https://" + hosts[0]
	}
	if t.cfg.Kind == B2C {
		at.policy = &t.cfg.Policies[0]
		at.path = "/" + t.Domain() + "/" + at.policy.Name
	}
	return at
}

// resolve finds the authority that a path, less its endpoint, and a ?p= name at base.
func (s *Server) resolve(base, path, p string) (site, *refusal) {
	at := site{base: base, path: path}
	segments := strings.Split(strings.TrimPrefix(path, "/"), "/")
	if len(segments) == 3 && segments[0] == "tfp" {
		segments = segments[1:]
	}
	name, policy := segments[0], p
	switch {
	case len(segments) > 2:
		return at, notFound
	case len(segments) == 2:
		policy = segments[1]
	case p != "":
		at.query = "?p=" + strings.ToLower(p)
	}
	_, inCloud := clouds[at.host()]
	shared := inCloud || s.cfg.Loopback != ""
	if shared && policy == "" && (name == "common" || name == "organizations" || name == "consumers") {
		if at.alias = name; name == "consumers" {
			at.tenant = s.consumers
		}
		return at, nil
	}
	t, ok := s.tenants.get(name)
	switch {
	case !ok && shared && policy == "":
		return at, tenantNotFound.about(name)
	case !ok, !shared && !slices.Contains(t.hosts(), at.host()):
		return at, notFound
	}
	at.tenant, at.external = t, t.cfg.Kind == ExternalID && !inCloud
	// At Entra's own host a B2C tenant is an ordinary one, without policies.
	if policy != "" || (t.cfg.Kind == B2C && !shared) {
		if at.policy = findPolicy(t.cfg.Policies, policy); at.policy == nil || inCloud {
			return at, notFound
		}
	}
	return at, nil
}

func (at site) host() string {
	_, host, _ := strings.Cut(at.base, "://")
	return host
}

func (at site) cloudName() string { return cmp.Or(clouds[at.host()].name, publicCloud) }

func (at site) otherCloudName() string {
	if at.cloudName() == publicCloud {
		return governmentCloud
	}
	return publicCloud
}

func (at site) b2c() bool { return at.policy != nil }

func (at site) issuer(tid string, v1 bool) string {
	cloud, inCloud := clouds[at.host()]
	switch {
	case at.b2c() && at.policy.TFPIssuer:
		return at.base + "/tfp/" + tid + "/" + at.policy.lower() + "/v2.0/"
	case at.b2c():
		return at.base + "/" + tid + "/v2.0/"
	case v1:
		return "https://" + cmp.Or(cloud.v1, clouds[publicHost].v1) + "/" + tid + "/"
	case inCloud:
		return "https://" + cloud.v2 + "/" + tid + "/v2.0"
	case at.external && strings.HasPrefix(at.base, "https:"):
		return "https://" + tid + ".ciamlogin.com/" + tid + "/v2.0"
	}
	return at.base + "/" + tid + "/v2.0"
}

// signer says whose key signs t's tokens for an audience. Either may be nil.
func (at site) signer(t *Tenant, audience *Registration) signer {
	switch {
	case at.b2c():
		return at.policy.signer()
	case audience != nil && audience.config().CustomSigningKey:
		return audience.signer()
	case at.external:
		return externalSigner
	case t != nil && t.ID() == consumersID:
		return consumersSigner
	}
	return entraSigner
}

// admit returns the account that u's owner has at this authority.
func (at site) admit(u *User) (*User, *refusal) {
	member := u.home
	if at.tenant != nil {
		member = at.tenant.member(u)
	}
	if member == nil || (at.alias == "organizations" && member.tenant.ID() == consumersID) {
		return nil, notInTenant.about(u.Username())
	}
	return member, nil
}
