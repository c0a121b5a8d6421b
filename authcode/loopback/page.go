package loopback

import (
	"bytes"
	"cmp"
	_ "embed"
	"errors"
	"html/template"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/entra/entra"
)

//go:embed page.html
var pageSource string

var pageTemplate = sync.OnceValue(func() *template.Template { return template.Must(template.New("").Parse(pageSource)) })

// page is what the person sees in the browser.
type page struct {
	Success             bool
	Title, Text, Detail string
}

const goBack = "You can close this tab and go back to the program."

var (
	notTheReply = page{Title: "Still waiting", Text: "This address is not the reply to the sign-in under way. Finish that one in its own tab, or start again from the program."}
	unfinished  = page{Title: "Sign-in stopped", Text: "The program is no longer waiting. Start again from there."}
)

func pageFor(account entra.Account, err error) page {
	switch {
	case errors.Is(err, entra.ErrCanceled):
		return page{Title: "Sign-in canceled", Text: goBack}
	case errors.Is(err, entra.ErrPasswordReset):
		return page{Title: "Password reset requested", Text: goBack}
	case err != nil:
		return page{Title: "Sign-in failed", Text: goBack, Detail: err.Error()}
	}
	return page{Success: true, Title: "You are signed in", Text: goBack, Detail: cmp.Or(account.Username, account.Name)}
}

// write sends the whole page before it returns, as the connection may be closed next.
func (p page) write(w http.ResponseWriter, status int) {
	var body bytes.Buffer
	_ = pageTemplate().Execute(&body, p) // text into a buffer
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Length", strconv.Itoa(body.Len()))
	h.Set("Cache-Control", "no-store")
	h.Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("X-Content-Type-Options", "nosniff")
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
	w.WriteHeader(status)
	_, _ = w.Write(body.Bytes())
	_ = control.Flush()
}
