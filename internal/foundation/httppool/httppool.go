// Package httppool holds the connections of every HTTP client that the user
// gave no transport.
package httppool

import (
	"cmp"
	"net/http"
	"sync"
	"time"
)

const (
	// net/http keeps 2 idle connections for a host, so most requests of a burst
	// would pay for a new one.
	maxIdlePerHost = 256
	maxIdle        = 1024

	// Without pings, requests go on using a dead HTTP/2 connection until TCP
	// gives up. Together these are as long as one try of a token request, so
	// that its second try gets a new connection.
	pingAfterSilence = 10 * time.Second
	pingTimeout      = 5 * time.Second
)

// stock is net/http's own transport. Nothing marks it as such, so it is taken
// to be the one that is in place when this package is initialized.
var stock, _ = http.DefaultTransport.(*http.Transport)

// shared is cloned at first use, to have the settings that main gave stock.
var shared = sync.OnceValue(func() *http.Transport { return tuned(stock) })

// Transport returns the shared pool, or [http.DefaultTransport] if the program
// has replaced that. Call it for each request, because tests and tracing
// libraries replace it at any time.
func Transport() http.RoundTripper {
	current := http.DefaultTransport
	isStock := stock != nil && current == stock
	if !isStock {
		return current
	}
	return shared()
}

// tuned returns a copy of base that has our limits wherever the program set none.
func tuned(base *http.Transport) *http.Transport {
	t := base.Clone()
	if t.MaxIdleConnsPerHost == 0 {
		t.MaxIdleConnsPerHost = maxIdlePerHost
		if t.MaxIdleConns != 0 { // zero is no limit
			t.MaxIdleConns = max(t.MaxIdleConns, maxIdle)
		}
	}
	if t.HTTP2 == nil {
		t.HTTP2 = &http.HTTP2Config{}
	}
	if t.HTTP2.SendPingTimeout == 0 {
		t.HTTP2.SendPingTimeout = pingAfterSilence
		t.HTTP2.PingTimeout = cmp.Or(t.HTTP2.PingTimeout, pingTimeout)
	}
	return t
}
