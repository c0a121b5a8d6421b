package managed

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
)

// errProxy is the cause of a context that refuseProxy ended.
var errProxy = errors.New("the transport picked a proxy")

// withoutProxy returns a copy of base that connects directly. A proxy would see
// the token, and one on Azure would answer with its own machine's identity.
// Requests are hours apart, so a transport made here keeps no idle connection.
func withoutProxy(base *http.Client) *http.Client {
	var client http.Client
	if base != nil {
		client = *base
	}
	switch transport := client.Transport.(type) {
	case nil:
		client.Transport = &http.Transport{DisableKeepAlives: true}
	case *http.Transport:
		if transport != nil && transport.Proxy != nil {
			direct := transport.Clone()
			direct.Proxy, direct.DisableKeepAlives = nil, true
			client.Transport = direct
		}
	}
	return &client
}

// refuseProxy returns a context that ends with errProxy if its request is about to
// go anywhere but to address. It is for the transports that withoutProxy cannot
// see into, such as a tracing library's wrapper around http.DefaultTransport.
func refuseProxy(ctx context.Context, address *url.URL) (context.Context, context.CancelFunc) {
	defaultPort := "80"
	if address.Scheme == "https" {
		defaultPort = "443"
	}
	direct := net.JoinHostPort(address.Hostname(), cmp.Or(address.Port(), defaultPort))
	ctx, cancel := context.WithCancelCause(ctx)
	trace := &httptrace.ClientTrace{
		GetConn: func(hostPort string) {
			if !strings.EqualFold(hostPort, direct) {
				cancel(errProxy)
			}
		},
		// On a connection that was idle, net/http may write before it looks at the context.
		GotConn: func(info httptrace.GotConnInfo) {
			if errors.Is(context.Cause(ctx), errProxy) {
				_ = info.Conn.Close()
			}
		},
	}
	return httptrace.WithClientTrace(ctx, trace), func() { cancel(nil) }
}
