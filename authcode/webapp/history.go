package webapp

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/entra/entra"
)

const (
	historyLife = 2 * time.Minute // from the callback to the page, however slow its APIs
	maxHistory  = 8
	retryEntry  = "~ " // part of the stored format
)

// A history has an entry for each sign-in that a browser has completed since it
// was last shown a page: a short hash of what it asked for, and a space. The
// callback sets it and a page removes it, so abandoned attempts and later
// requests never count as a loop.
type history string

// hasRetry reports whether a page has been allowed to ask again already.
func (h history) hasRetry() bool { return strings.Contains(string(h), retryEntry) }

// withRetry replaces the last sign-in, whose reply could not be used, so that
// its page may ask for it again.
func (h history) withRetry() history {
	last := strings.LastIndexByte(strings.TrimSuffix(string(h), " "), ' ') + 1
	return h[:last] + retryEntry
}

// with adds a sign-in. It reports false if the same one has had its tries, or if
// the history is longer than any page could need.
func (h history) with(opts entra.SignInOptions, tries int) (history, bool) {
	asked := fmt.Appendf(nil, "%q %q", []string{opts.Account.ID, opts.Claims, opts.Tenant, opts.Policy, string(opts.Prompt)}, opts.Scopes)
	if opts.MaxAge != 0 {
		asked = fmt.Append(asked, opts.MaxAge)
	}
	sum := sha256.Sum256(asked)
	entry := base64.RawURLEncoding.EncodeToString(sum[:3]) + " "
	hasTriesLeft := strings.Count(string(h), entry) < tries
	hasRoom := strings.Count(string(h), " ") < maxHistory
	return h + history(entry), hasTriesLeft && hasRoom
}

func (c *cookies) setHistory(w http.ResponseWriter, h history) error {
	return writeCookie(c, w, historyCookie, h, historyLife)
}
