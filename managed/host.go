package managed

import (
	"cmp"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"
	"unicode"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/pasted"
)

const (
	imdsOrigin = "http://169.254.169.254"
	imdsPath   = "/metadata/identity/oauth2/token"
)

// protocol is what differs between the kinds of identity endpoint.
type protocol struct {
	name       string
	apiVersion string
	header     string // shows that the program itself made the request

	// resourceIDParameter must be spelled as the host wants it. A host ignores
	// the other's spelling, and answers for another identity.
	resourceIDParameter string

	isTransient func(status int) bool
	pauses      []time.Duration // before each retry
	ifAbsent    string          // the cure when the endpoint is not there
}

var imds = protocol{
	name:                "IMDS",
	apiVersion:          "2018-02-01",
	header:              "Metadata",
	resourceIDParameter: "msi_res_id",
	isTransient: func(status int) bool {
		switch status {
		case http.StatusNotFound, http.StatusRequestTimeout, http.StatusGone, http.StatusTooManyRequests:
			return true
		}
		return status >= http.StatusInternalServerError
	},
	pauses:   []time.Duration{2 * time.Second, 6 * time.Second, 14 * time.Second, 30 * time.Second},
	ifAbsent: "this program does not seem to run on Azure, so use package clientcred, or the Azure CLI through azcred.Source",
}

var appService = protocol{
	name:                "App Service's identity endpoint",
	apiVersion:          "2019-08-01",
	header:              "X-IDENTITY-HEADER",
	resourceIDParameter: "mi_res_id",
	isTransient: func(status int) bool {
		switch status {
		case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusInternalServerError,
			http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
			return true
		}
		return false
	},
	pauses:   []time.Duration{time.Second, time.Second},
	ifAbsent: "check IDENTITY_ENDPOINT or, if this program does not run on Azure, use package clientcred or azcred.Source",
}

// host is the identity endpoint that the environment names.
type host struct {
	*protocol
	address *url.URL

	// headerValue is a function because fmt cannot print what one holds.
	headerValue func() string
}

func getenv(name string) string { return pasted.Trim(os.Getenv(name)) }

// hostFromEnv goes from the hosts that set the most variables to the one that sets none.
func hostFromEnv() (host, error) {
	address, secret := getenv("IDENTITY_ENDPOINT"), getenv("IDENTITY_HEADER")
	otherIMDS := getenv("AZURE_POD_IDENTITY_AUTHORITY_HOST")
	switch {
	case address != "" && getenv("IDENTITY_SERVER_THUMBPRINT") != "":
		return host{}, unsupported("Service Fabric", "IDENTITY_SERVER_THUMBPRINT is set")
	case address != "" && secret != "":
		return appServiceAt(address, secret)
	case getenv("MSI_ENDPOINT") != "" && getenv("MSI_SECRET") != "":
		return host{}, unsupported("Azure Machine Learning", "MSI_ENDPOINT and MSI_SECRET are set")
	case getenv("MSI_ENDPOINT") != "":
		return host{}, unsupported("Cloud Shell", "MSI_ENDPOINT is set")
	case address != "" && getenv("IMDS_ENDPOINT") != "":
		return host{}, unsupported("Azure Arc", "IMDS_ENDPOINT is set")
	case address != "" || secret != "":
		return host{}, fault.Config("managed: only one of IDENTITY_ENDPOINT and IDENTITY_HEADER is set: pass both on to this process, or neither on a virtual machine")
	case otherIMDS == "" && hasArcAgent():
		return host{}, unsupported("Azure Arc", "its agent is installed")
	}
	return imdsAt(cmp.Or(otherIMDS, imdsOrigin))
}

func unsupported(name, evidence string) error {
	return fault.Config("managed: this host is %s (%s), which this package does not serve: pass azidentity's ManagedIdentityCredential to azcred.Source", name, evidence)
}

func hasArcAgent() bool {
	path := "/opt/azcmagent/bin/himds"
	if runtime.GOOS == "windows" {
		path = filepath.Join(os.Getenv("ProgramFiles"), "AzureConnectedMachineAgent", "himds.exe")
	}
	_, err := os.Stat(path)
	return err == nil
}

func appServiceAt(text, secret string) (host, error) {
	address, err := parseAddress("IDENTITY_ENDPOINT", text)
	if err != nil {
		return host{}, err
	}
	if strings.ContainsFunc(secret, unicode.IsControl) {
		return host{}, fault.Config("managed: IDENTITY_HEADER has a line break or another control character: leave it as Azure set it")
	}
	return host{&appService, address, func() string { return secret }}, nil
}

func imdsAt(origin string) (host, error) {
	address, err := parseAddress("AZURE_POD_IDENTITY_AUTHORITY_HOST", strings.TrimRight(origin, "/")+imdsPath)
	if err != nil {
		return host{}, err
	}
	return host{&imds, address, func() string { return "true" }}, nil
}

// parseAddress never quotes text, which may be a secret in the wrong variable.
func parseAddress(variable, text string) (*url.URL, error) {
	malformed := fault.Config(`managed: %s is not a plain http or https address: give one such as "http://127.0.0.1:8081", with no user, query or fragment`, variable)
	address, err := url.Parse(text)
	if err != nil {
		return nil, malformed
	}
	isHTTP := address.Scheme == "http" || address.Scheme == "https"
	hasExtras := address.User != nil || strings.ContainsAny(text, "?#")
	if !isHTTP || address.Hostname() == "" || hasExtras {
		return nil, malformed
	}
	return address, nil
}

// tokenURL is the request for an identity's token for a resource.
func (h host) tokenURL(i identity, resource string) string {
	query := url.Values{"api-version": {h.apiVersion}, "resource": {resource}}
	if i.selector != systemAssigned {
		query.Set(h.parameter(i.selector), i.id)
	}
	return h.address.String() + "?" + query.Encode()
}

// parameter is the host's name for a selector, in a request and in a reply.
func (h host) parameter(s selector) string {
	if s == byResourceID {
		return h.resourceIDParameter
	}
	return string(s)
}
