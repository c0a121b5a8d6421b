package loopback

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"

	"github.com/pkg/browser"
)

// silenceBrowser sends the browser's output to the null device, which nil stands for. Any
// other writer would be a pipe, which a browser that outlives the program would find broken.
var silenceBrowser = sync.OnceFunc(func() { browser.Stdout, browser.Stderr = nil, nil })

// openBrowser may block until the browser exits, as xdg-open does when it has to
// start one. It ignores the context, as the browser is the person's to close.
func openBrowser(_ context.Context, url string) error {
	if lacksOpener() {
		for _, entry := range filepath.SplitList(os.Getenv("BROWSER")) {
			command := browserCommand(entry, url)
			if command == nil {
				continue
			}
			if err := command.Run(); err == nil {
				return nil
			}
		}
	}
	silenceBrowser()
	return browser.OpenURL(url)
}

// lacksOpener reports whether the system relies on xdg-open and has none, as in
// many containers. Where there is one, it heeds BROWSER itself.
func lacksOpener() bool {
	if runtime.GOOS == "windows" || runtime.GOOS == "darwin" {
		return false
	}
	_, err := exec.LookPath("xdg-open")
	return err != nil
}

// browserCommand reads one entry of BROWSER: a program and perhaps arguments, in
// which %s stands for the URL. No shell sees it. It returns nil for a blank entry.
func browserCommand(entry, url string) *exec.Cmd {
	if _, err := exec.LookPath(entry); err == nil { // its path may have spaces
		return exec.Command(entry, url)
	}
	words := strings.Fields(entry)
	if len(words) == 0 {
		return nil
	}
	program, args := words[0], words[1:]
	if !strings.Contains(entry, "%s") {
		return exec.Command(program, append(args, url)...)
	}
	for i, arg := range args {
		args[i] = strings.ReplaceAll(strings.Trim(arg, `"'`), "%s", url)
	}
	return exec.Command(program, args...)
}
