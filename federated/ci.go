package federated

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"unicode"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/foundation/redact"
	"github.com/entra/entra/internal/wire"
)

// ciService is what tells one CI service's issuer from another's.
type ciService struct {
	name        string
	url, bearer variable
	tokenMember string // of the reply
	refusalCure string
}

// variable is an environment variable of a CI job, and what to do if it is missing.
type variable struct{ name, cure string }

func (v variable) read() (string, error) {
	value := pasted.Trim(os.Getenv(v.name))
	if value == "" {
		return "", fault.Config("federated: %s is not set: %s", v.name, v.cure)
	}
	return value, nil
}

// issuer is where the running job gets its tokens.
type issuer struct {
	service *ciService
	url     url.URL
	bearer  string
	http    *wire.HTTP
}

func (s *ciService) issuerFromEnv(client *http.Client) (*issuer, error) {
	address, err := s.url.read()
	if err != nil {
		return nil, err
	}
	secure, err := authority.SecureURL(address)
	if err != nil {
		return nil, fault.Config("federated: %s cannot be used, as %v", s.url.name, err)
	}
	bearer, err := s.bearer.read()
	if err != nil {
		return nil, err
	}
	if strings.ContainsFunc(bearer, unicode.IsControl) {
		return nil, fault.Config("federated: %s has a line break or another control character: pass it on as %s set it", s.bearer.name, s.name)
	}
	return &issuer{service: s, url: *secure, bearer: bearer, http: wire.NewHTTP(client)}, nil
}

// urlWith returns the issuer's URL with params set in the query that it already has.
func (i *issuer) urlWith(params map[string]string) string {
	address := i.url
	query := address.Query()
	for name, value := range params {
		query.Set(name, value)
	}
	address.RawQuery = query.Encode()
	return address.String()
}

// token sends call as the job. Nothing is cached, as a job's
// token may last only five minutes.
func (i *issuer) token(ctx context.Context, call wire.Call) (string, error) {
	call.Judge = i.judge
	call.Prepare = func(_ context.Context, _ url.Values, header http.Header) error {
		header.Set("Authorization", "Bearer "+i.bearer)
		return nil
	}
	response, err := i.http.Do(ctx, call)
	if err != nil {
		return "", i.withoutBearer(err)
	}
	fields, _ := wire.JSON(response.Body)
	return fields(i.service.tokenMember), nil
}

// withoutBearer replaces a network error that quotes the bearer token. Its cause
// is dropped, as that quotes the token too.
func (i *issuer) withoutBearer(err error) error {
	network, ok := errors.AsType[*url.Error](err)
	if !ok || !strings.Contains(network.Error(), i.bearer) {
		return err
	}
	return fault.New(entra.ErrUnavailable, "%s", strings.ReplaceAll(err.Error(), i.bearer, redact.Mark))
}

// judge returns the error that a response stands for, or nil if it has a token.
// The status goes into the text alone, as Error.StatusCode is the authority's.
func (i *issuer) judge(response wire.Response) *entra.Error {
	fields, isJSON := wire.JSON(response.Body)
	status := response.Status
	failure := func(kind error, cure string) *entra.Error {
		answer := fmt.Sprint("HTTP ", status)
		if message := fields("message"); message != "" {
			answer += ", " + redact.Excerpt(strings.ReplaceAll(message, i.bearer, redact.Mark))
		}
		return fault.New(kind, "federated: %s gave no token for the app's credential (%s): %s", i.service.name, answer, cure)
	}
	checkAddress := "check " + i.service.url.name + ", and any proxy on the way"
	switch {
	case status == http.StatusOK && fields(i.service.tokenMember) != "":
		return nil
	case status == http.StatusRequestTimeout, status == http.StatusTooManyRequests, status >= http.StatusInternalServerError:
		return failure(entra.ErrUnavailable, "try again later")
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return failure(entra.ErrInvalidClient, i.service.refusalCure)
	case status >= http.StatusBadRequest && isJSON:
		return failure(entra.ErrInvalidClient, i.service.refusalCure)
	case status/100 == 3:
		return failure(entra.ErrInvalidResponse, "a redirect is never followed, so "+checkAddress)
	}
	return failure(entra.ErrInvalidResponse, "the reply is not JSON with a token, so "+checkAddress)
}
