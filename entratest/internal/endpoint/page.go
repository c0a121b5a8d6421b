package endpoint

import (
	"bytes"
	"cmp"
	_ "embed"
	"html/template"
	"net/http"
	"net/url"
	"sync"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/refusal"
)

func (c *Exchange) ChosenName() string { return cmp.Or(c.Form.Get("pick"), c.Form.Get("username")) }

// PageHeader tells a played browser which of the fake's pages it is on.
const PageHeader = "X-Entratest-Page"

const (
	PageSignIn    = "signin"
	PageReset     = "reset"
	PageProfile   = "profile"
	PageMFA       = "mfa"
	PageConsent   = "consent"
	PageDevice    = "device"
	PageDone      = "done"
	PageSignedOut = "signedout"
	pageError     = "error"
	PageReply     = "reply" // the answer on its way to the app, as a form or a redirect

	ActionCancel = "cancel"
	ActionForgot = "forgot"
)

//go:embed page.html
var pageSource string

var pageTemplate = sync.OnceValues(func() (*template.Template, error) { return template.New("page").Parse(pageSource) })

// View is what page.html shows.
type View struct {
	Name, Title, Text, Problem string
	Lines                      []string

	Action                string
	Hidden                url.Values
	Users                 []*directory.UserConfig
	Username, DisplayName string
	Cancel, Forgot        bool

	Frames []string
	Next   string
}

func (c *Exchange) Show(status int, v View) {
	var page bytes.Buffer
	t, err := pageTemplate()
	if err == nil {
		err = t.Execute(&page, v)
	}
	if err != nil {
		http.Error(c.Writer, "entratest: "+err.Error(), http.StatusInternalServerError)
		return
	}
	c.Writer.Header().Set("Content-Type", "text/html; charset=utf-8")
	c.Writer.Header().Set("X-Frame-Options", "DENY")
	if v.Name == PageReply { // Silent renewal happens in a frame.
		c.Writer.Header().Del("X-Frame-Options")
	}
	c.Writer.Header().Set(PageHeader, v.Name)
	c.Writer.WriteHeader(status)
	c.Write(page.Bytes())
}

func (c *Exchange) ShowError(no *refusal.Refusal) {
	c.Show(cmp.Or(no.Status, http.StatusBadRequest), View{Name: pageError, Title: "That did not work", Problem: no.Summary(c.B2C)})
}
