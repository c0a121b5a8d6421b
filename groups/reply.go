package groups

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/wire"
)

// readAnswers takes only a whole list of groups that were asked about. Anything
// less could make a member look like a stranger.
func readAnswers(body []byte, ids []string) (map[string]bool, *entra.Error) {
	if !gjson.ValidBytes(body) {
		return nil, unusable("it is not JSON")
	}
	var lists []gjson.Result
	for name, value := range gjson.ParseBytes(body).ForEach {
		switch name.Str {
		case "value":
			lists = append(lists, value)
		case "error", "@odata.nextLink":
			return nil, unusable("it has " + name.Str)
		}
	}
	if len(lists) != 1 || !lists[0].IsArray() {
		return nil, unusable("it does not have one list of groups")
	}
	isMember := make(map[string]bool, len(ids))
	for _, id := range ids {
		isMember[id] = false
	}
	for _, group := range lists[0].Array() {
		id := strings.ToLower(group.Str)
		if _, asked := isMember[id]; !asked {
			return nil, unusable("it lists something that was not asked about")
		}
		isMember[id] = true
	}
	return isMember, nil
}

func unusable(why string) *entra.Error {
	return fault.New(entra.ErrUnavailable, "groups: the reply of Microsoft Graph cannot be used, as %s: check Config.GraphURL, and any proxy on the way", why)
}

var errorCodePattern = regexp.MustCompile(`^[A-Za-z_]{1,64}$`)

// refusalOf is the error of a reply that is not 200. It leaves out Graph's
// message, which may quote the token.
func refusalOf(m member, reply *http.Response, body []byte) *entra.Error {
	what := fmt.Sprint("HTTP ", reply.StatusCode)
	if code := gjson.GetBytes(body, "error.code").Str; errorCodePattern.MatchString(code) {
		what += " " + code
	}
	refused := fault.New(entra.ErrUnavailable, "groups: Microsoft Graph answered %s: %s", what, cureFor(m, reply.StatusCode))
	if requestID := reply.Header.Get("Request-Id"); authority.IsGUID(requestID) {
		refused.TraceID = requestID
	}
	refused.RetryAfter = wire.RetryAfter(reply.Header.Get("Retry-After"))
	if reply.StatusCode == http.StatusTooManyRequests {
		refused.RetryAfter = cmp.Or(refused.RetryAfter, failureLifetime)
		refused.Err = fault.Because(refused.Err, entra.ReasonThrottled)
	}
	if refused.RetryAfter > 0 {
		refused.Err = errors.Join(refused.Err, errThrottled)
	}
	return refused
}

func cureFor(m member, status int) string {
	switch {
	case status == http.StatusForbidden && m.isApp:
		return "have an administrator of tenant " + m.tenantID + " grant this app the application permission Application.Read.All, which counts from the app's next token"
	case status == http.StatusForbidden:
		return "give the app the delegated permission User.Read, with consent in tenant " + m.tenantID
	case status == http.StatusNotFound:
		return "check that the caller still exists in tenant " + m.tenantID
	case status == http.StatusTooManyRequests, status >= http.StatusInternalServerError:
		return "try again later"
	}
	return "check the app's cloud, Config.GraphURL, and any proxy on the way"
}
