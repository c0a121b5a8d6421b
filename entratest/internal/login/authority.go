package login

import (
	"cmp"
	"slices"
	"strings"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

// The values of cloud_instance_name.
const (
	publicCloud     = "microsoftonline.com"
	governmentCloud = "microsoftonline.us"
	chinaCloud      = "partner.microsoftonline.cn"
)

// clouds has each cloud's name and the hosts of its issuers, by the host that clients call.
var clouds = map[string]struct{ name, v2, v1 string }{
	directory.PublicHost:               {publicCloud, directory.PublicHost, "sts.windows.net"},
	"login.microsoftonline.us":         {governmentCloud, "login.microsoftonline.us", "sts.windows.net"},
	"login.chinacloudapi.cn":           {chinaCloud, "login.partner.microsoftonline.cn", "sts.chinacloudapi.cn"},
	"login.partner.microsoftonline.cn": {chinaCloud, "login.partner.microsoftonline.cn", "sts.chinacloudapi.cn"},
}

// site is an authority as a request addressed it.
type site struct {
	base     string            // scheme and host
	path     string            // what comes before /oauth2
	query    string            // ?p=…, if that is where the policy was
	alias    string            // common, organizations or consumers
	tenant   *directory.Tenant // nil for common and organizations
	policy   *directory.Policy // nil unless this is B2C
	external bool              // External ID
}

// authorityOf is where the tenant's own Authority points.
func authorityOf(t *directory.Tenant) site {
	at := site{base: t.Dir.Base, path: "/" + t.ID(), tenant: t, external: t.Config.Kind == directory.ExternalID}
	if hosts := t.Hosts(); len(hosts) > 0 {
		at.base = "https://" + hosts[0]
	}
	if t.Config.Kind == directory.B2C {
		at.policy = &t.Config.Policies[0]
		at.path = "/" + t.Domain() + "/" + at.policy.Name
	}
	return at
}

// resolve finds the authority that a path, less its endpoint, and a ?p= name at base.
func (s *Service) resolve(base, path, p string) (site, *refusal.Refusal) {
	at := site{base: base, path: path}
	segments := strings.Split(strings.TrimPrefix(path, "/"), "/")
	if len(segments) == 3 && segments[0] == "tfp" {
		segments = segments[1:]
	}
	name, policy := segments[0], p
	switch {
	case len(segments) > 2:
		return at, refusal.NotFound
	case len(segments) == 2:
		policy = segments[1]
	case p != "":
		at.query = "?p=" + strings.ToLower(p)
	}
	_, inCloud := clouds[at.host()]
	shared := inCloud || s.dir.Config.Loopback != ""
	if shared && policy == "" && (name == "common" || name == "organizations" || name == "consumers") {
		if at.alias = name; name == "consumers" {
			at.tenant = s.dir.Consumers
		}
		return at, nil
	}
	t, ok := s.dir.Tenants.Get(name)
	switch {
	case !ok && shared && policy == "":
		return at, refusal.TenantNotFound.About(name)
	case !ok, !shared && !slices.Contains(t.Hosts(), at.host()):
		return at, refusal.NotFound
	}
	at.tenant, at.external = t, t.Config.Kind == directory.ExternalID && !inCloud
	// At Entra's own host a B2C tenant is an ordinary one, without policies.
	if policy != "" || (t.Config.Kind == directory.B2C && !shared) {
		if at.policy = directory.FindPolicy(t.Config.Policies, policy); at.policy == nil || inCloud {
			return at, refusal.NotFound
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
		return at.base + "/tfp/" + tid + "/" + at.policy.Lower() + "/v2.0/"
	case at.b2c():
		return at.base + "/" + tid + "/v2.0/"
	case v1:
		return "https://" + cmp.Or(cloud.v1, clouds[directory.PublicHost].v1) + "/" + tid + "/"
	case inCloud:
		return "https://" + cloud.v2 + "/" + tid + "/v2.0"
	case at.external && strings.HasPrefix(at.base, "https:"):
		return "https://" + tid + ".ciamlogin.com/" + tid + "/v2.0"
	}
	return at.base + "/" + tid + "/v2.0"
}

// signer says whose key signs t's tokens for an audience. Either may be nil.
func (at site) signer(t *directory.Tenant, audience *directory.Registration) jwt.Signer {
	switch {
	case at.b2c():
		return at.policy.Signer()
	case audience != nil && audience.Config().CustomSigningKey:
		return audience.Signer()
	case at.external:
		return jwt.ExternalSigner
	case t != nil && t.ID() == directory.ConsumersID:
		return jwt.ConsumersSigner
	}
	return jwt.EntraSigner
}

// admit returns the account that u's owner has at this authority.
func (at site) admit(u *directory.User) (*directory.User, *refusal.Refusal) {
	member := u.Home
	if at.tenant != nil {
		member = at.tenant.Member(u)
	}
	if member == nil || (at.alias == "organizations" && member.Tenant.ID() == directory.ConsumersID) {
		return nil, refusal.NotInTenant.About(u.Username())
	}
	return member, nil
}

// TenantURL returns the URL of the tenant's own authority.
func TenantURL(t *directory.Tenant) string {
	at := authorityOf(t)
	return at.base + at.path
}
