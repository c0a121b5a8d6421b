// Windows opens its browser without a search of PATH, so a test cannot stop it.
//go:build !windows

package main

import (
	"errors"
	"io"
	"log"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/zalando/go-keyring"

	"github.com/entra/entra/entratest"
	"github.com/entra/entra/examples/internal/exampletest"
)

// TestMain leaves the program no browser to find.
func TestMain(m *testing.M) {
	if err := os.Setenv("PATH", ""); err != nil {
		log.Fatal(err)
	}
	m.Run()
}

func start(t *testing.T) *entratest.Server {
	fake := exampletest.Start(t)
	exampletest.SetClient(t, fake, fake.PublicApp().ClientID)
	mux := http.NewServeMux()
	mux.HandleFunc("/me", exampletest.WriteCallerID)
	t.Setenv("API_URL", exampletest.ServeAPI(t, fake.App(), mux)+"/me")
	t.Setenv("API_SCOPES", "email "+fake.Registration().Scope(entratest.UserScope))
	return fake
}

// person opens each address that the program prints.
type person struct {
	t       *testing.T
	browser *entratest.Browser
	read    strings.Builder
}

func (p *person) Write(b []byte) (int, error) {
	p.read.Write(b)
	if address := regexp.MustCompile(`http://\S+`).Find(b); address != nil {
		_, err := p.browser.Visit(p.t.Context(), string(address))
		assert.NoError(p.t, err)
	}
	return len(b), nil
}

// runAt runs the program for the user of a home folder, and returns what it printed.
func runAt(t *testing.T, fake *entratest.Server, home string, args ...string) (out, messages string) {
	for _, name := range []string{"HOME", "XDG_CACHE_HOME"} {
		t.Setenv(name, home)
	}
	var printed strings.Builder
	p := &person{t: t, browser: fake.Browser()}
	require.NoError(t, run(t.Context(), args, &printed, p))
	return printed.String(), p.read.String()
}

func TestLaterRunsAreSilentUntilLogout(t *testing.T) {
	keyring.MockInit()
	fake, home := start(t), t.TempDir()
	out, messages := runAt(t, fake, home)
	assert.Equal(t, fake.User().ID(), out)
	assert.Contains(t, messages, "/authorize?")

	out, messages = runAt(t, fake, home)
	assert.Equal(t, fake.User().ID(), out)
	assert.Empty(t, messages)
	assert.Equal(t, 1, fake.Count(entratest.TokenEndpoint))

	t.Setenv("API_URL", os.Getenv("API_URL")+"/missing")
	require.ErrorContains(t, run(t.Context(), nil, io.Discard, io.Discard), "404")
	t.Setenv("API_URL", strings.TrimSuffix(os.Getenv("API_URL"), "/missing"))

	runAt(t, fake, home, "logout")
	_, messages = runAt(t, fake, home)
	assert.Contains(t, messages, "/authorize?")
}

func TestWithoutAKeyringItSaysSoAndSignsIn(t *testing.T) {
	keyring.MockInitWithError(errors.New("no keyring"))
	fake := start(t)
	out, messages := runAt(t, fake, t.TempDir())
	assert.Equal(t, fake.User().ID(), out)
	assert.Contains(t, messages, "will not be remembered")
}
