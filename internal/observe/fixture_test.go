package observe_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

const personName = "Zebulon Quillfeather"

var graphScopes = []string{"https://graph.microsoft.com/.default"}

// world is a fake service, and an app whose events and debug log are kept. When
// the test ends, it checks that neither holds a token, a secret or the user's name.
type world struct {
	t    *testing.T
	fake *flowtest.Fake
	app  entra.App
	log  flowtest.Log

	mu     sync.Mutex
	events []entra.Event
	taken  int
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, fake: flowtest.NewFake()}
	assert.NoError(t, w.fake.User().Update(func(c *entratest.UserConfig) { c.Name = personName }))
	w.app = w.observed(w.fake.App())
	t.Cleanup(func() {
		w.checkNothingLeaked()
		assert.NoError(t, w.fake.Close())
	})
	return w
}

func (w *world) observed(app entra.App) entra.App {
	app.Observe = w.Observe
	app.Logger = slog.New(slog.NewTextHandler(&w.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	return app
}

func (w *world) Observe(ctx context.Context, event entra.Event) {
	assert.NotNil(w.t, ctx)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.events = append(w.events, event)
}

// take returns the labels of the events since it was last called: of all, or of some kinds.
func (w *world) take(kinds ...entra.EventKind) (labels []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, e := range w.events[w.taken:] {
		if len(kinds) == 0 || slices.Contains(kinds, e.Kind) {
			words := strings.Fields(fmt.Sprintln(e.Package, e.Kind, e.Endpoint, e.Outcome, e.Reason, e.From))
			labels = append(labels, strings.Join(words, " "))
		}
	}
	w.taken = len(w.events)
	return labels
}

func (w *world) checkNothingLeaked() {
	user := w.fake.User()
	// Every JWT begins with "eyJ".
	private := []string{"eyJ", personName, user.Username(), user.Password(), w.fake.Registration().Secret()}
	for _, request := range w.fake.TokenRequests() {
		for _, field := range []string{"code", "code_verifier", "device_code", "refresh_token", "assertion"} {
			if value := request.Form.Get(field); value != "" {
				private = append(private, value)
			}
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	seen := fmt.Sprintf("%+v\n%s", w.events, w.log.String())
	for _, text := range private {
		assert.NotContains(w.t, seen, text)
	}
}

func (w *world) accessToken(opts entratest.TokenOptions) string {
	return flowtest.Must(w.fake.AccessToken(opts))
}

// call sends a request with a bearer token to an API.
func (w *world) call(api http.Handler, token string) {
	r := httptest.NewRequestWithContext(w.t.Context(), http.MethodGet, "/", nil)
	r.Header.Set("Authorization", "Bearer "+token)
	api.ServeHTTP(httptest.NewRecorder(), r)
}
