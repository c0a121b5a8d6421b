package browser

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/internal/e2e"
)

// serveDemo builds and runs examples/demo -serve, and returns the address that it prints.
func serveDemo(t *testing.T) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "demo.exe") // Windows needs the suffix, and the others take it
	build := exec.CommandContext(t.Context(), e2e.Program(t, "go"), "build", "-buildvcs=false", "-o", binary, "./examples/demo")
	build.Dir = "../../.."
	output, err := build.CombinedOutput()
	require.NoError(t, err, "%s", output)

	var complaints strings.Builder
	demo := exec.CommandContext(t.Context(), binary, "-serve")
	demo.Stderr, demo.WaitDelay = &complaints, patience
	demo.Cancel = func() error { return demo.Process.Signal(os.Interrupt) }
	stdout, err := demo.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, demo.Start())
	t.Cleanup(func() {
		_ = demo.Wait() // reports the context's end, however the demo took it
		assert.True(t, demo.ProcessState.Success(), "Ctrl-C ended the demo with %s", demo.ProcessState)
		for line := range strings.Lines(complaints.String()) {
			assert.Contains(t, line, " INFO ", "the story has cancellations and step-ups, and nothing worse")
		}
	})

	lines := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(stdout).ReadString('\n')
		lines <- line
	}()
	address := regexp.MustCompile(`http://localhost:\d+`).FindString(receive(t, lines))
	require.NotEmpty(t, address)
	return address
}

func TestTheDemoTellsItsWholeStory(t *testing.T) {
	const bob = "bob@contoso.onmicrosoft.com"
	b := newBrowser(t)
	b.open(serveDemo(t), "#nobody")
	b.click("#orders", "#page-signin")
	b.click("#cancel", "#failure")
	b.click("#retry", "#page-signin")
	b.click("#user-1", "#page-consent")
	b.click("#continue", "#answer")
	assert.Equal(t, bob, b.text("#user"))
	assert.Contains(t, b.text("#answer"), "orders of "+bob)
	assert.Equal(t, "2", b.text("#token-requests"), "one for the code and one on behalf of the user")

	b.click("#orders", "#answer")
	assert.Equal(t, "2", b.text("#token-requests"), "the second visit missed a cache")

	b.click("#payroll", "#page-mfa")
	b.click("#cancel", "#failure")
	b.click("#home", "#user")
	b.click("#payroll", "#page-mfa")
	b.click("#continue", "#answer")
	assert.Contains(t, b.text("#answer"), "payroll of "+bob)

	b.click("#signout", "#nobody")
	b.assertBackAsksForASignIn()
	b.click("#user-0", "#page-consent")
	b.click("#continue", "#page-mfa") // Bob's second factor does nothing for Alice
	b.click("#continue", "#answer")
	assert.Contains(t, b.text("#answer"), "payroll of "+alice)
}
