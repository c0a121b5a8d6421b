package endpoint

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/network"
	"github.com/entra/entra/entratest/internal/refusal"
)

// Fault mirrors entratest.Fault, which documents the fields.
type Fault struct {
	Endpoint Endpoint
	Match    func(Request) bool
	Times    int
	Delay    time.Duration
	Status   int
	Header   http.Header
	Body     string
	Error    string
	Number   int
	Drop     bool
	Served   bool
	Edit     func(reply map[string]any)
}

// Break adds a fault. A request meets the oldest one that applies to it.
func (l *faultList) Break(f Fault) {
	f.Header = f.Header.Clone()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.active = append(slices.Clone(l.active), &activeFault{Fault: f})
}

// Restore ends all faults and throttling.
func (l *faultList) Restore() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.active = nil
}

type faultList struct {
	mu     sync.Mutex
	active []*activeFault
}

type activeFault struct {
	Fault
	met int
}

func (l *faultList) meet(r Request) *Fault {
	l.mu.Lock()
	active := l.active
	l.mu.Unlock()
	for _, f := range active {
		// Match runs unlocked, for it may call the server.
		if f.Endpoint.covers(r.Endpoint) && (f.Match == nil || f.Match(r.clone())) && l.spend(f) {
			return &f.Fault
		}
	}
	return nil
}

func (l *faultList) spend(f *activeFault) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	f.met++
	return f.Times == 0 || f.met <= f.Times
}

// Receive records a request, and serves it as the faults allow.
func (c *Exchange) Receive(e Endpoint, serve func()) {
	req := Request{e, c.Request.Method, c.Origin + c.Request.URL.RequestURI(), c.Request.Header, c.Form}.clone()
	c.server.Log.record(req)
	f := c.server.Faults.meet(req)
	if f == nil {
		serve()
		return
	}
	if f.Delay > 0 {
		select {
		case <-time.After(f.Delay):
		case <-c.Request.Context().Done():
			return
		}
	}
	replaces := f.Drop || f.Status != 0 || f.Body != "" || f.Error != "" || (f.Delay <= 0 && f.Edit == nil)
	rec := network.NewRecorder()
	if f.Served || !replaces {
		client := c.Writer
		c.Writer = rec
		serve()
		c.Writer = client
	}
	if replaces {
		c.misbehave(f)
	} else {
		c.relay(rec, f)
	}
}

func (c *Exchange) misbehave(f *Fault) {
	maps.Copy(c.Writer.Header(), f.Header.Clone())
	switch {
	case f.Drop:
		network.HangUp(c.Writer)
	case f.Status != 0 && (f.Status < 200 || f.Status > 999):
		http.Error(c.Writer, "entratest: Fault.Status must be from 200 to 999", http.StatusInternalServerError)
	case f.Error != "":
		c.Refuse(&refusal.Refusal{Status: f.Status, Code: f.Error, Number: f.Number, Text: "The test asked for this error."})
	case f.Status != 0 || f.Body != "":
		c.Writer.WriteHeader(cmp.Or(f.Status, http.StatusOK))
		c.Write([]byte(f.Body))
	default:
		c.Refuse(refusal.Unavailable)
	}
}

func (c *Exchange) relay(rec *network.Recorder, f *Fault) {
	maps.Copy(c.Writer.Header(), rec.Header())
	maps.Copy(c.Writer.Header(), f.Header.Clone())
	status := cmp.Or(rec.Status, http.StatusOK)
	var reply jwt.Object
	if f.Edit != nil && json.Unmarshal(rec.Body.Bytes(), &reply) == nil {
		f.Edit(reply)
		c.JSON(status, reply)
		return
	}
	c.Writer.WriteHeader(status)
	c.Write(rec.Body.Bytes())
}
