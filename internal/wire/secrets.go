package wire

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/redact"
)

// A user's Credential may add any field, so whatever is not listed is secret.
var (
	publicFields = []string{
		"claims", "client_assertion_type", "client_id", "client_info", "grant_type", "redirect_uri",
		"requested_token_type", "requested_token_use", "response_type", "scope", "username",
	}
	publicHeaders = []string{"Accept", "Content-Type", "Metadata", "Origin", "X-Requested-With"}
)

// secrets is what a request carried that an error must not, should a server or
// a proxy quote the request back.
type secrets []string

func secretsOf(form url.Values, header http.Header) secrets {
	var all secrets
	for name, values := range form {
		if !slices.Contains(publicFields, name) {
			all = append(all, values...)
		}
	}
	for name, values := range header {
		if !slices.Contains(publicHeaders, name) {
			all = append(all, values...)
		}
	}
	if encoded, ok := strings.CutPrefix(header.Get("Authorization"), "Basic "); ok {
		pair, _ := base64.StdEncoding.DecodeString(encoded)
		_, escaped, _ := strings.Cut(string(pair), ":")
		secret, _ := url.QueryUnescape(escaped)
		all = append(all, encoded, secret)
	}
	for _, cookie := range (&http.Request{Header: header}).Cookies() {
		all = append(all, cookie.Value)
	}
	return all
}

func (all secrets) scrub(e *entra.Error) {
	hide := func(text *string, shortest int) {
		for _, secret := range all {
			for _, spelling := range []string{secret, url.QueryEscape(secret)} {
				if len(secret) >= shortest {
					*text = redactSecret(*text, spelling)
				}
			}
		}
	}
	// Very short secrets are left alone: one may be an ordinary word of the
	// description, or part of a code that decides the error's kind.
	hide(&e.Description, 4)
	for _, text := range []*string{&e.Code, &e.SubCode, &e.ServiceCode, &e.Claims, &e.TraceID, &e.CorrelationID} {
		hide(text, 12)
	}
}

// redactSecret hides secret in text, and also its start alone: a quotation may have
// been cut short, by the server or by maxErrorText.
func redactSecret(text, secret string) string {
	const prefixLength = 16 // enough to tell a secret from other text
	start := secret[:min(len(secret), prefixLength)]
	var clean strings.Builder
	for {
		index := strings.Index(text, start)
		if index < 0 {
			return clean.String() + text
		}
		n := len(start)
		for n < len(secret) && index+n < len(text) && text[index+n] == secret[n] {
			n++
		}
		clean.WriteString(text[:index] + redact.Mark)
		text = text[index+n:]
	}
}
