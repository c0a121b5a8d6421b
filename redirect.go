package entra

import (
	"net/url"
	"slices"
	"strings"

	"github.com/entra/entra/internal/foundation/pasted"
)

const maxRedirectURL = 1 << 20

// replyParameters tell the service's reply from parameters of the redirect URI itself.
var replyParameters = []string{"code", "error", "id_token", "access_token", "token", "admin_consent", "state"}

// RedirectValues returns the service's reply from the URL that the browser was
// sent to, whether it is in the query or in the fragment. For form_post, pass
// the request's PostForm to Complete instead.
func RedirectValues(redirectURL string) (url.Values, error) {
	if len(redirectURL) > maxRedirectURL {
		return nil, newError(ErrInvalidResponse, "the redirect URL is over 1 MiB: it is not the service's reply")
	}
	rest, fragment, _ := strings.Cut(pasted.Trim(redirectURL), "#")
	_, query, _ := strings.Cut(rest, "?")
	for _, part := range []string{fragment, query} {
		values, err := url.ParseQuery(part)
		if !slices.ContainsFunc(replyParameters, values.Has) {
			continue
		}
		if err != nil { // ParseQuery's error would quote the reply, so it is left out
			return nil, newError(ErrInvalidResponse, "the redirect URL is not properly encoded: copy the whole address, unchanged")
		}
		return values, nil
	}
	return nil, newError(ErrInvalidResponse, "the redirect URL holds no reply: copy the whole address, with what follows ? or #")
}
