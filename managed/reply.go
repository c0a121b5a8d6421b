package managed

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/errcode"
	"github.com/entra/entra/internal/wire"
)

// clockTolerance is how far expires_on may lie beyond expires_in before this
// machine's clock is taken to be slow.
const clockTolerance = time.Minute

// dateLayouts are the forms of expires_on other than a Unix time. The first two
// are App Service's, on Linux and on Windows.
var dateLayouts = []string{"1/2/2006 15:04:05 -07:00", "1/2/2006 3:04:05 PM -07:00", time.RFC3339}

// read returns the token or the error in a response, and notes whether an identity endpoint sent it.
func (e *endpoint) read(response wire.Response, resource string) (wire.Reply, *entra.Error) {
	fields, _ := wire.JSON(response.Body)
	status := response.Status
	if status/100 == 3 {
		return wire.Reply{}, invalidReply(status, e.host.address.Host+" answered with a redirect, which is never followed", e.host.ifAbsent)
	}
	if status == http.StatusOK && fields("access_token") != "" {
		e.answered.Store(true)
		return e.readToken(fields, response.Sent, resource)
	}
	refusal := readRefusal(fields)
	if refusal == nil && e.isBusy(response) {
		refusal = &entra.Error{Description: e.host.name + " is busy or failing, or another server answers at " + e.host.address.Host}
	}
	if refusal == nil {
		// The body is left out: it may be anything.
		what := fmt.Sprintf("%s answered with %s, not with a token", e.host.address.Host, describe(response.Body))
		return wire.Reply{}, invalidReply(status, what, e.host.ifAbsent)
	}
	e.answered.Store(true)
	refusal.StatusCode = status
	refusal.Err = e.meaningOf(refusal)
	return wire.Reply{}, refusal
}

// isBusy reports whether a response that has no error in JSON is worth a retry.
// Other clouds have a server at IMDS's address too, and its page for 404 is not.
func (e *endpoint) isBusy(response wire.Response) bool {
	if !e.host.isTransient(response.Status) {
		return false
	}
	if response.Status == http.StatusGone || response.Status == http.StatusTooManyRequests {
		return true
	}
	return e.answered.Load() || len(response.Body) == 0
}

func describe(body []byte) string {
	if bytes.HasPrefix(bytes.TrimSpace(body), []byte("<")) {
		return "an HTML page"
	}
	return "a reply of an unknown form"
}

func invalidReply(status int, what, cure string) *entra.Error {
	return &entra.Error{Description: what, StatusCode: status, Err: errcode.Meaning{Kind: entra.ErrInvalidResponse, Cure: cure}}
}

func (e *endpoint) readToken(fields wire.Fields, sent time.Time, resource string) (wire.Reply, *entra.Error) {
	if e.isForAnotherIdentity(fields) {
		return wire.Reply{}, invalidReply(http.StatusOK, e.host.name+" answered for another identity than Config selects", "check that the identity is assigned to this Azure resource")
	}
	life, ok := lifetime(fields, sent)
	if !ok {
		return wire.Reply{}, invalidReply(http.StatusOK, "the token from "+e.host.name+" has no readable expires_on", "check what serves "+e.host.address.Host)
	}
	withLifetime := func(name string) string {
		if name == "expires_in" {
			return strconv.FormatFloat(max(life, 0).Seconds(), 'f', -1, 64)
		}
		return fields(name)
	}
	reply, err := wire.ReadReply(withLifetime, sent, []string{resource + defaultSuffix})
	if err != nil {
		return wire.Reply{}, invalidReply(http.StatusOK, err.Error(), "")
	}
	return reply, nil
}

// isForAnotherIdentity finds a host that ignored the selector. Not every reply names its identity.
func (e *endpoint) isForAnotherIdentity(fields wire.Fields) bool {
	if e.identity.selector == systemAssigned {
		return false
	}
	named := fields(e.host.parameter(e.identity.selector))
	return named != "" && !strings.EqualFold(named, e.identity.id)
}

// lifetime returns how long after sent a token lasts. It goes by expires_on,
// which every host sends, and which stays true while the host caches the token.
func lifetime(fields wire.Fields, sent time.Time) (time.Duration, bool) {
	expiresIn, hasExpiresIn := wire.Seconds(fields("expires_in"))
	expiresOn, ok := parseTime(fields("expires_on"))
	if !ok {
		return expiresIn, hasExpiresIn
	}
	life := expiresOn.Sub(sent)
	if hasExpiresIn && life > expiresIn+clockTolerance {
		return expiresIn, true
	}
	return life, true
}

func parseTime(text string) (time.Time, bool) {
	// 36 bits reach the year 4147, and refuse a count of milliseconds.
	if seconds, err := strconv.ParseUint(text, 10, 36); err == nil {
		return time.Unix(int64(seconds), 0), true
	}
	for _, layout := range dateLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

// readRefusal reads an error in any of its three shapes: OAuth's, App Service's
// with a message, and one whose "error" is an object. It returns nil if there is none.
func readRefusal(fields wire.Fields) *entra.Error {
	description := cmp.Or(fields("error_description"), fields("message"), fields("error.message"))
	code := cmp.Or(fields("error"), fields("error.code"))
	isAppServices := description != "" && fields("statusCode") != ""
	if code == "" && !isAppServices {
		return nil
	}
	refusal := wire.ServiceError(func(name string) string {
		switch name {
		case "error":
			return cmp.Or(code, "none") // ServiceError reads nothing without a code
		case "error_description":
			return description
		case "correlation_id":
			return cmp.Or(fields(name), fields("correlationId"), fields("error.correlationId"))
		}
		return fields(name)
	})
	if code == "" {
		refusal.Code = ""
	}
	return refusal
}

// meaningOf goes by the status first, because IMDS says "invalid_request" both
// when it throttles and when it has no such identity.
func (e *endpoint) meaningOf(refusal *entra.Error) errcode.Meaning {
	status := refusal.StatusCode
	if status >= http.StatusInternalServerError && e.host.protocol == &appService {
		return errcode.Meaning{Kind: entra.ErrUnavailable, Cure: "try again later, and check the scope, as App Service answers so for an unknown API too"}
	}
	if status >= http.StatusInternalServerError || e.host.isTransient(status) {
		return errcode.Meaning{Kind: entra.ErrUnavailable, Cure: "try again later"}
	}
	if refusal.ServiceCode != "" { // the host has passed on Entra's own refusal
		passedOn := errcode.Refusal{Code: refusal.Code, ServiceCode: refusal.ServiceCode, Numbers: refusal.Numbers, StatusCode: status}
		meaning := passedOn.Meaning(errcode.ClientCredentials)
		isAboutRegistration := meaning.What != "" && errors.Is(meaning, entra.ErrInvalidClient)
		if !isAboutRegistration { // such cures name a secret or a setting, and a managed identity has neither
			return meaning
		}
	}
	cure := "check the scope, and that the identity in Config is assigned to this Azure resource"
	if e.identity.selector == systemAssigned {
		cure = "check the scope, and turn on this Azure resource's system-assigned identity or select a user-assigned one with Config.ClientID"
	}
	wrongHeader := status == http.StatusUnauthorized || status == http.StatusForbidden
	if wrongHeader && e.host.protocol == &appService {
		cure = "check that IDENTITY_HEADER is as Azure set it for this process"
	}
	return errcode.Meaning{Kind: entra.ErrInvalidClient, Cure: cure}
}
