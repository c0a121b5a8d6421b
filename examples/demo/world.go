package main

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
)

// world is a tenant in the fake, and the two APIs that are registered in it.
type world struct {
	fake        *entratest.Server
	middleURL   string
	middleScope string
	running     []io.Closer
}

func newWorld() (*world, error) {
	fake, err := entratest.New(entratest.Config{Loopback: "127.0.0.1"})
	if err != nil {
		return nil, err
	}
	w := &world{fake: fake, running: []io.Closer{fake}}
	if err := w.startAPIs(); err != nil {
		w.close()
		return nil, err
	}
	return w, nil
}

func (w *world) startAPIs() error {
	tenant := w.fake.Tenant()
	tenant.RequireMFAForContext(payrollContext)
	records, err := tenant.AddApp(entratest.AppConfig{Name: "Records API", Scopes: []string{recordsScope}})
	if err != nil {
		return err
	}
	middle, err := tenant.AddApp(entratest.AppConfig{
		Name: "Middle tier", Scopes: []string{userScope}, Permissions: []string{records.Scope(recordsScope)}, Consented: true,
	})
	if err != nil {
		return err
	}
	w.middleScope = middle.Scope(userScope)

	recordsURL, err := w.start("127.0.0.1", 0, func(string) (http.Handler, error) {
		return downstreamAPI(loggingApp(records))
	})
	if err != nil {
		return err
	}
	w.middleURL, err = w.start("127.0.0.1", 0, func(string) (http.Handler, error) {
		return middleTier(loggingApp(middle), recordsURL, records.Scope(recordsScope))
	})
	return err
}

// loggingApp returns a registration's app, set to log the failures that no call returns.
func loggingApp(registration *entratest.Registration) entra.App {
	app := registration.App()
	app.Logger = slog.Default()
	return app
}

// start serves a handler on loopback, and returns its address under the given
// host name. newHandler gets that address too, because a site must know its own.
func (w *world) start(host string, port int, newHandler func(address string) (http.Handler, error)) (string, error) {
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		return "", err
	}
	w.running = append(w.running, listener)
	address := fmt.Sprintf("http://%s:%d", host, listener.Addr().(*net.TCPAddr).Port)
	handler, err := newHandler(address)
	if err != nil {
		return "", err
	}
	server := &http.Server{Handler: handler, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	w.running = append(w.running, server)
	go func() { _ = server.Serve(listener) }() // until close
	return address, nil
}

func (w *world) close() {
	for _, c := range w.running {
		_ = c.Close()
	}
}
