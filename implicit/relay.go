package implicit

import (
	"crypto/sha256"
	"encoding/base64"
	"io"
	"net/http"
)

const maxRelayed = 1 << 20

// The form has no action, so it can go nowhere but to the page's own address.
// Its methods come from the prototypes, as a field could hide one by its name.
const relayScript = `
const reply = new URLSearchParams(location.hash.slice(1));
history.replaceState(null, "", location.href.split("#")[0]);
const form = document.querySelector("form");
for (const [name, value] of reply) {
  Node.prototype.appendChild.call(form, Object.assign(document.createElement("input"), {type: "hidden", name, value}));
}
HTMLFormElement.prototype.submit.call(form);
`

const relayPage = `<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<title>Signing in</title>
<body>
<form method="post"></form>
<noscript>Turn on JavaScript to finish signing in.</noscript>
<script>` + relayScript + `</script>
`

// Relay serves a redirect URI whose reply is in the fragment, which browsers
// never send to a server. It answers a GET with a page that clears the fragment
// from the address bar and the tab's history, and posts it to the same address.
// A POST goes to next with the reply in r.PostForm, so next serves form_post too.
//
// The page posts whatever is in its fragment, from your own site. So let next do
// nothing but find the browser's attempt and call [Client.Complete]. Only your
// own origin may frame the page, as a renewal does. The post has no referrer and
// so has "Origin: null": exempt it from any CSRF check that reads that header.
func Relay(next http.Handler) http.Handler {
	// No form-action: browsers apply it to wherever next redirects, too.
	hash := sha256.Sum256([]byte(relayScript))
	scriptHash := base64.StdEncoding.EncodeToString(hash[:])
	policy := "default-src 'none'; script-src 'sha256-" + scriptHash + "'; base-uri 'none'; frame-ancestors 'self'"
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Cache-Control", "no-store")
		header.Set("Referrer-Policy", "no-referrer")
		switch {
		case next == nil:
			http.Error(w, "implicit: Relay has no handler: give it the one that calls Complete", http.StatusInternalServerError)
		case r.Method == http.MethodGet || r.Method == http.MethodHead:
			header.Set("Content-Security-Policy", policy)
			header.Set("Content-Type", "text/html; charset=utf-8")
			header.Set("X-Content-Type-Options", "nosniff")
			_, _ = io.WriteString(w, relayPage) // a failure means that the browser has gone
		case r.Method == http.MethodPost:
			if r.Body != nil {
				r.Body = http.MaxBytesReader(w, r.Body, maxRelayed)
			}
			if err := r.ParseForm(); err != nil { // The error is not shown, as it may quote the reply.
				http.Error(w, "The sign-in's reply is unreadable or over 1 MiB. Sign in again.", http.StatusBadRequest)
				return
			}
			next.ServeHTTP(w, r)
		default:
			header.Set("Allow", "GET, HEAD, POST")
			http.Error(w, http.StatusText(http.StatusMethodNotAllowed), http.StatusMethodNotAllowed)
		}
	})
}
