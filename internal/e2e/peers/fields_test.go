package peers

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
)

// What stands for a value in a table of differences.
const (
	absent  = "(absent)"
	present = "(present)"
)

// varying are the fields whose value changes with the request or the machine, so
// that only their presence is compared. The fake has checked those that it knows.
var varying = []string{
	"code", "code_challenge", "code_verifier", "device_code", "nonce", "refresh_token", "state",
	"header Client-Request-Id", "header Content-Length", "header X-Client-Cpu", "header X-Client-Os", "header X-Client-Ver",
	"header X-Ms-Client-Request-Id",
}

var guid = regexp.MustCompile(`^"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"$`)

// fields is a request taken apart, down to each scope and each member of its assertion.
type fields map[string]string

// last returns the latest request to an endpoint.
func (w *world) last(endpoint entratest.Endpoint) fields {
	requests := w.Requests(endpoint)
	require.NotEmpty(w.t, requests, "nothing was sent to the %s endpoint", endpoint)
	return w.fieldsOf(requests[len(requests)-1], endpoint)
}

func (w *world) fieldsOf(r entratest.Request, endpoint entratest.Endpoint) fields {
	f := fields{"method": r.Method, "url": r.URL}
	if endpoint == entratest.AuthorizeEndpoint { // its query is the form, and its header the browser's
		f["url"], _, _ = strings.Cut(r.URL, "?")
		r.Header = nil
	}
	for name, values := range r.Header {
		f["header "+name] = strings.Join(values, ", ")
	}
	for name, values := range r.Form {
		switch value := strings.Join(values, ", "); name {
		case "scope":
			for _, scope := range strings.Fields(value) {
				f["scope "+scope] = present
			}
		case "client_assertion":
			w.addAssertion(f, value)
		case "redirect_uri": // on loopback the port is any free one
			u := must(url.Parse(value))(w)
			u.Host = u.Hostname()
			f[name] = u.String()
		default:
			f[name] = value
		}
	}
	for _, name := range varying {
		if f[name] != "" {
			f[name] = present
		}
	}
	return f
}

func (w *world) addAssertion(f fields, assertion string) {
	parts := strings.Split(assertion, ".")
	require.Len(w.t, parts, 3)
	thumbprint := sha256.Sum256(w.certificate.Chain[0].Raw)
	encodings := strings.NewReplacer(
		`"`+base64.RawURLEncoding.EncodeToString(thumbprint[:])+`"`, "base64url",
		`"`+base64.StdEncoding.EncodeToString(thumbprint[:])+`"`, "padded base64",
	)
	for i, part := range []string{"jose ", "claim "} {
		var members map[string]json.RawMessage
		require.NoError(w.t, json.Unmarshal(must(base64.RawURLEncoding.DecodeString(parts[i]))(w), &members))
		for name, raw := range members {
			f[part+name] = encodings.Replace(string(raw))
			if name == "jti" && guid.Match(raw) {
				f[part+name] = "a GUID"
			}
			if epoch := int64(0); json.Unmarshal(raw, &epoch) == nil {
				f[part+name] = "in " + time.Until(time.Unix(epoch, 0)).Round(time.Minute).String()
			}
		}
	}
}

// difference is a field in which the library's request is not MSAL's.
type difference struct{ field, ours, msal, reason string }

// differences lists them, with no reasons.
func differences(ours, msal fields) (found []difference) {
	all := maps.Clone(ours)
	maps.Copy(all, msal)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if d := (difference{field: name, ours: ours.get(name), msal: msal.get(name)}); d.ours != d.msal {
			found = append(found, d)
		}
	}
	return found
}

func (f fields) get(name string) string {
	if value, ok := f[name]; ok {
		return value
	}
	return absent
}
