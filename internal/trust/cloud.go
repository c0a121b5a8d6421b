package trust

import (
	"net/url"
	"slices"
	"strings"

	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/wire"
)

// cloudDomains lists the domains of each cloud, by its cloud_instance_name.
var cloudDomains = map[string][]string{
	"microsoftonline.com":        {"microsoftonline.com", "login.windows.net", "login.microsoft.com", "ciamlogin.com", "b2clogin.com"},
	"microsoftonline.us":         {"microsoftonline.us", "usgovcloudapi.net", "b2clogin.us"},
	"partner.microsoftonline.cn": {"partner.microsoftonline.cn", "chinacloudapi.cn", "b2clogin.cn"},
}

// cloudOf returns the name of the cloud that an authority is in, or "" if its
// metadata does not say and none of its addresses is Microsoft's.
func cloudOf(spec authority.Spec, metadata *wire.Metadata) string {
	if metadata.Cloud != "" {
		return metadata.Cloud
	}
	for _, address := range []string{metadata.KeysURL, metadata.Issuer, spec.Base} {
		u, err := url.Parse(address)
		if err != nil {
			continue
		}
		host := "." + strings.ToLower(u.Hostname())
		for cloud, domains := range cloudDomains {
			if slices.ContainsFunc(domains, func(domain string) bool { return strings.HasSuffix(host, "."+domain) }) {
				return cloud
			}
		}
	}
	return ""
}

// keysOfCloud leaves out the keys of other clouds. Microsoft publishes some beside a
// cloud's own, under the same issuer, so nothing else keeps them from signing here.
func keysOfCloud(keys []jose.Key, cloud string) []jose.Key {
	if cloud == "" {
		return keys
	}
	return slices.DeleteFunc(keys, func(key jose.Key) bool {
		return key.Cloud != "" && !strings.EqualFold(key.Cloud, cloud)
	})
}
