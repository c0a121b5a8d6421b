package main

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
	"github.com/entra/entra/examples/internal/exampletest"
)

// person acts on what the program prints.
type person func(message string) error

func (p person) Write(b []byte) (int, error) { return len(b), p(string(b)) }

func TestRun(t *testing.T) {
	fake := exampletest.StartWith(t, entratest.Config{Loopback: "127.0.0.1", DeviceInterval: time.Second})
	exampletest.SetClient(t, fake, fake.PublicApp().ClientID)
	var out strings.Builder
	require.NoError(t, run(t.Context(), &out, person(func(message string) error {
		return fake.Browser().EnterCode(t.Context(), regexp.MustCompile(`\b[A-Z2-7]{9}\b`).FindString(message))
	})))
	assert.Regexp(t, `^alice@contoso.onmicrosoft.com has a token for [\w ]*User.Read[\w ]*\n$`, out.String())
}
