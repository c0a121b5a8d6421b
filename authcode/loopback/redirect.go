package loopback

import (
	"cmp"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
)

// portTries is how often to look for a port that is free at both of localhost's addresses.
const portTries = 10

// redirect is a checked Config.RedirectURI.
type redirect struct {
	text       string
	host, path string
	port       int    // zero for any
	rest       string // of text, after the port
}

func parseRedirect(text string) (redirect, error) {
	text = cmp.Or(pasted.Trim(text), "http://localhost")
	parsed, err := url.Parse(text)
	onLoopback := err == nil && parsed.Scheme == "http" && authority.IsLoopback(parsed.Hostname())
	if !onLoopback {
		return redirect{}, fault.Config("loopback: Config.RedirectURI is not an http address on this machine: write it as http://localhost or http://127.0.0.1:8400/path")
	}
	port, err := strconv.ParseUint(cmp.Or(parsed.Port(), "0"), 10, 16)
	if err != nil {
		return redirect{}, fault.Config("loopback: the port of Config.RedirectURI is over 65535: choose a lower one, or leave it out")
	}
	r := redirect{text: text, host: parsed.Hostname(), path: cmp.Or(parsed.Path, "/"), port: int(port)}
	afterScheme := text[len("http://"):]
	if i := strings.IndexAny(afterScheme, "/?"); i >= 0 {
		r.rest = afterScheme[i:]
	}
	return r, nil
}

// sockets listen on one port.
type sockets []net.Listener

func (all sockets) close() {
	for _, socket := range all {
		_ = socket.Close()
	}
}

// listen opens the port, and returns the redirect URI that leads to it.
func (r redirect) listen() (sockets, string, error) {
	addresses := r.addresses()
	if r.port != 0 {
		all, _, err := bind(addresses, r.port)
		if err != nil {
			return nil, "", fault.New(entra.ErrUnavailable, "loopback: port %d cannot be opened (%w): end the program that has it, or register another for Config.RedirectURI", r.port, err)
		}
		return all, r.text, nil
	}
	for try := 1; ; try++ {
		all, port, err := bind(addresses, 0)
		if err == nil {
			return all, "http://" + net.JoinHostPort(r.host, strconv.Itoa(port)) + r.rest, nil
		}
		if try == portTries {
			return nil, "", fault.New(entra.ErrUnavailable, "loopback: no port can be opened (%w): let the program listen on loopback, or use devicecode", err)
		}
	}
}

// addresses returns the IP addresses to listen on. It never asks a resolver, which might
// name another interface. For localhost it returns both: a browser may choose either,
// and another program that listened on the other one would get the reply.
func (r redirect) addresses() []string {
	if !strings.EqualFold(r.host, "localhost") {
		return []string{r.host}
	}
	var usable []string
	for _, address := range []string{"127.0.0.1", "::1"} {
		if probe, _, err := bind([]string{address}, 0); err == nil {
			probe.close()
			usable = append(usable, address)
		}
	}
	if len(usable) == 0 {
		return []string{"127.0.0.1"} // Listening there will fail, and say why.
	}
	return usable
}

func bind(addresses []string, port int) (sockets, int, error) {
	var all sockets
	for _, address := range addresses {
		socket, err := net.Listen("tcp", net.JoinHostPort(address, strconv.Itoa(port)))
		if err != nil {
			all.close()
			return nil, 0, err
		}
		all = append(all, socket)
		port = socket.Addr().(*net.TCPAddr).Port // The next address must use the same one.
	}
	return all, port, nil
}
