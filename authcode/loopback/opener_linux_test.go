package loopback_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/internal/flowtest"
)

// The system's opener here is a script that prints, and then blocks as xdg-open
// can. It runs under a second process, whose real output the first one reads.
func TestDefaultOpenerIsQuietAndMayBlock(t *testing.T) {
	if os.Getenv("LOOPBACK_TEST_OPENER") == "" {
		dir := t.TempDir()
		for _, pipe := range []string{"url", "exit"} {
			require.NoError(t, syscall.Mkfifo(filepath.Join(dir, pipe), 0o600))
		}
		script := "#!/bin/sh\necho noise; echo noise >&2; echo \"$1\" >\"$PATH/url\"; read -r _ <\"$PATH/exit\"\n"
		require.NoError(t, os.WriteFile(filepath.Join(dir, "xdg-open"), []byte(script), 0o700))
		child := exec.Command(flowtest.Must(os.Executable()), "-test.run=^"+t.Name()+"$", "-test.timeout=1m")
		child.Env = append(os.Environ(), "LOOPBACK_TEST_OPENER=1", "PATH="+dir)
		output, err := child.CombinedOutput()
		require.NoError(t, err, "%s", output)
		assert.NotContains(t, string(output), "noise")
		return
	}
	r, dir := newRig(t), os.Getenv("PATH")
	r.cfg.Open = nil
	go func() { r.opened <- strings.TrimSpace(string(flowtest.Must(os.ReadFile(filepath.Join(dir, "url"))))) }()
	flowtest.Must(r.finish(r.first(), r.Browser()))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "exit"), []byte("\n"), 0))
}

func TestBROWSERIsRunWhereThereIsNoXDGOpen(t *testing.T) {
	for name, tc := range map[string]struct {
		browser  string // DIR stands for the programs' folder
		programs []string
		ran      string // the program and its arguments before the URL
	}{
		"it names a program":           {"mine", []string{"mine", "www-browser"}, "mine"},
		"its path has a space":         {"DIR/my browser", []string{"my browser"}, "my browser"},
		"it has arguments":             {"mine --tab", []string{"mine"}, "mine --tab"},
		"it says where the URL goes":   {"mine --url '%s'", []string{"mine"}, "mine --url"},
		"its first entries are absent": {"gone::mine", []string{"mine"}, "mine"},
		"none of its entries is there": {"gone", []string{"www-browser"}, "www-browser"},
		"xdg-open comes first":         {"mine", []string{"mine", "xdg-open"}, "xdg-open"},
	} {
		t.Run(name, func(t *testing.T) {
			r, dir := newRig(t), t.TempDir()
			pipe := filepath.Join(dir, "ran")
			require.NoError(t, syscall.Mkfifo(pipe, 0o600))
			for _, program := range tc.programs {
				require.NoError(t, os.WriteFile(filepath.Join(dir, program), []byte("#!/bin/sh\necho \"${0##*/} $*\" >\"$PATH/ran\"\n"), 0o700))
			}
			t.Setenv("PATH", dir)
			t.Setenv("BROWSER", strings.ReplaceAll(tc.browser, "DIR", dir))
			r.cfg.Open = nil
			go func() {
				ran, address, _ := strings.Cut(strings.TrimSpace(string(flowtest.Must(os.ReadFile(pipe)))), " https://")
				assert.Equal(t, tc.ran, ran)
				r.opened <- "https://" + address
			}()
			flowtest.Must(r.finish(r.first(), r.Browser()))
		})
	}
}
