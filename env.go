package entra

import (
	"errors"
	"os"
	"strconv"
	"strings"

	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
)

const (
	envAuthority   = "ENTRA_AUTHORITY"
	envTenant      = "AZURE_TENANT_ID"
	envHost        = "AZURE_AUTHORITY_HOST"
	envClient      = "AZURE_CLIENT_ID"
	envSecret      = "AZURE_CLIENT_SECRET"
	envCertificate = "AZURE_CLIENT_CERTIFICATE_PATH"
	envPassword    = "AZURE_CLIENT_CERTIFICATE_PASSWORD"
	envSendChain   = "AZURE_CLIENT_SEND_CERTIFICATE_CHAIN"
	envTokenFile   = "AZURE_FEDERATED_TOKEN_FILE"
)

// AppFromEnv describes the app from the variables that the Azure SDK uses.
//
//	AZURE_CLIENT_ID        required
//	AZURE_TENANT_ID        required, unless ENTRA_AUTHORITY is set
//	AZURE_AUTHORITY_HOST   a cloud's login host, a custom domain or a loopback URL
//	ENTRA_AUTHORITY        instead of those two: what ParseAuthority reads, or
//	                       the issuer URL of a standard provider
//
// The credential is the first of these that is set. With none, the app is a
// public client.
//
//	AZURE_CLIENT_SECRET
//	AZURE_CLIENT_CERTIFICATE_PATH   with AZURE_CLIENT_CERTIFICATE_PASSWORD and
//	                                AZURE_CLIENT_SEND_CERTIFICATE_CHAIN (true or 1)
//	AZURE_FEDERATED_TOKEN_FILE
//
// A certificate is a [*Certificate] from [CertificateFile], so a renewed file
// needs no restart.
//
// White space and quotes around a value are dropped, and a variable with nothing
// else in it counts as unset. The secret loses one pair of quotes at most. A
// standard provider's secret that is not blank, and the password, are used
// exactly as given. An error is [ErrConfig], and names the variable.
func AppFromEnv() (App, error) {
	auth, err := authorityFromEnv()
	if err != nil {
		return App{}, err
	}
	clientID := authority.CleanID(os.Getenv(envClient))
	if clientID == "" {
		return App{}, configError("%s is not set: copy the Application (client) ID from the app's overview page", envClient)
	}
	credential, err := credentialFromEnv(auth)
	if err != nil {
		return App{}, err
	}
	return App{Authority: auth, ClientID: clientID, Credential: credential}, nil
}

func envSetting(name string) string { return pasted.Trim(os.Getenv(name)) }

func envError(name string, cause error) error {
	return newError(errors.Join(ErrConfig, cause), "%s cannot be used: %s", name, strings.TrimPrefix(cause.Error(), "entra: "))
}

func authorityFromEnv() (Authority, error) {
	if url := envSetting(envAuthority); url != "" {
		return authorityFromURL(url)
	}
	tenant := envSetting(envTenant)
	switch {
	case tenant == "":
		return Authority{}, configError("%s is not set: copy the Directory (tenant) ID from the app's overview page, or set %s to the authority's URL", envTenant, envAuthority)
	case strings.Contains(tenant, "://"):
		return Authority{}, configError("%s is a URL: give the tenant's ID or domain name, or move the URL to %s", envTenant, envAuthority)
	}
	auth, err := checkedAuthority(envTenant, Tenant(tenant))
	if err != nil {
		return Authority{}, err
	}
	host := envSetting(envHost)
	if host == "" {
		return auth, nil
	}
	// A host that is no URL at all gets its error from checkedAuthority below.
	hostURL, err := authority.PastedURL(host)
	if err == nil && strings.Trim(hostURL.Path, "/") != "" {
		return Authority{}, configError("%s has a path: give the host alone, or move the URL to %s", envHost, envAuthority)
	}
	atHost := auth.At(host)
	if cloud, ok := authority.CloudAt(atHost.spec().Base); ok {
		return auth.In(Cloud(cloud)), nil
	}
	return checkedAuthority(envHost, atHost)
}

func authorityFromURL(url string) (Authority, error) {
	spec, err := authority.Parse(url)
	foreign := errors.Is(err, authority.ErrForeign)
	switch {
	case err == nil:
		return authorityOf(spec), nil
	case foreign && strings.Contains(url, "://"):
		return checkedAuthority(envAuthority, OIDC(url))
	case foreign: // a bare name may be a tenant's domain, whose web site must not get the secret
		return Authority{}, configError("%s is not a URL: start a provider's issuer with https://, or unset it and put a tenant's domain in %s", envAuthority, envTenant)
	case errors.Is(err, authority.ErrAmbiguous):
		return Authority{}, configError("%s does not tell which service or cloud it is: unset it, and set %s and %s", envAuthority, envTenant, envHost)
	}
	return Authority{}, envError(envAuthority, err)
}

func checkedAuthority(name string, a Authority) (Authority, error) {
	if _, err := a.spec().Resolve(); err != nil {
		return Authority{}, envError(name, err)
	}
	return a, nil
}

func credentialFromEnv(auth Authority) (Credential, error) {
	if secret := secretFromEnv(auth); secret != "" {
		return Secret(secret), nil
	}
	if path := envSetting(envCertificate); path != "" {
		return certificateFromEnv(path)
	}
	if path := envSetting(envTokenFile); path != "" {
		return AssertionFile(path), nil
	}
	return nil, nil
}

// secretFromEnv returns "" for a blank secret, so that it cannot hide another
// credential. An env file may leave quotes or a carriage return in an empty value.
func secretFromEnv(auth Authority) string {
	exact := os.Getenv(envSecret)
	bare := pasted.TrimBlanks(pasted.Unquote(pasted.TrimBlanks(exact)))
	if bare == "" {
		return ""
	}
	if auth.spec().Kind == authority.OIDC {
		return exact // people may choose such a provider's secret, quotes and all
	}
	return bare
}

func certificateFromEnv(path string) (Credential, error) {
	cert, err := CertificateFile(path, os.Getenv(envPassword))
	switch {
	case errors.Is(err, errWrongCertificatePassword):
		return nil, envError(envPassword, err)
	case err != nil:
		return nil, envError(envCertificate, err)
	}
	if send := envSetting(envSendChain); send != "" {
		cert.SendChain, err = strconv.ParseBool(strings.ToLower(send))
		if err != nil {
			return nil, configError("%s is not a yes or a no: set it to true or false", envSendChain)
		}
	}
	return cert, nil
}
