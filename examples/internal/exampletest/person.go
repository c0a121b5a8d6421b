package exampletest

import (
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
)

// Person sits at a program's terminal. When the program reads input, they open
// the last address on the screen, and paste the one where the browser ends up.
type Person struct {
	Screen  strings.Builder    // what the program has printed
	Choices []entratest.Choice // one for each address still to come

	t       *testing.T
	browser *entratest.Browser
}

// NewPerson returns a person who makes the choices in turn, and then ends the input.
func NewPerson(t *testing.T, fake *entratest.Server, choices ...entratest.Choice) *Person {
	return &Person{Choices: choices, t: t, browser: fake.Browser()}
}

// Read is the program's standard input.
func (p *Person) Read(b []byte) (int, error) {
	if len(p.Choices) == 0 {
		return 0, io.EOF
	}
	p.browser.Choice, p.Choices = p.Choices[0], p.Choices[1:]
	words := strings.Fields(p.Screen.String())
	reply, err := p.browser.SignIn(p.t.Context(), words[len(words)-1])
	require.NoError(p.t, err)
	return copy(b, entratest.RedirectURI+"?"+reply.Encode()+"\n"), nil
}
