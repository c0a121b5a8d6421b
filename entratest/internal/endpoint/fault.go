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

// Break adds a fault. A request gets the oldest one that applies to it.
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

// faultList holds the faults that a test has added. Its zero value has none.
type faultList struct {
	mu     sync.Mutex
	active []*activeFault
}

type activeFault struct {
	Fault
	used int
}

// firstMatching returns the oldest fault that applies to a request, or nil.
func (l *faultList) firstMatching(req Request) *Fault {
	l.mu.Lock()
	active := l.active
	l.mu.Unlock()
	for _, fault := range active {
		if !fault.Endpoint.covers(req.Endpoint) {
			continue
		}
		// Match runs without the lock, because it may call the server.
		if fault.Match != nil && !fault.Match(req.clone()) {
			continue
		}
		if l.spend(fault) {
			return &fault.Fault
		}
	}
	return nil
}

// replacesReply reports whether the client gets something other than the service's reply.
func (f *Fault) replacesReply() bool {
	hasOwnReply := f.Drop || f.Status != 0 || f.Body != "" || f.Error != ""
	isOutage := f.Delay <= 0 && f.Edit == nil
	return hasOwnReply || isOutage
}

// spend counts one use of a fault, and reports whether it had one left.
func (l *faultList) spend(f *activeFault) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	f.used++
	return f.Times == 0 || f.used <= f.Times
}

// Receive logs a request and calls serve, unless a fault answers in its place.
func (ex *Exchange) Receive(e Endpoint, serve func()) {
	req := Request{
		Endpoint: e,
		Method:   ex.Request.Method,
		URL:      ex.Origin + ex.Request.URL.RequestURI(),
		Header:   ex.Request.Header,
		Form:     ex.Form,
	}.clone()
	ex.server.Log.add(req)
	fault := ex.server.Faults.firstMatching(req)
	if fault == nil {
		serve()
		return
	}
	if fault.Delay > 0 {
		select {
		case <-time.After(fault.Delay):
		case <-ex.Request.Context().Done():
			return
		}
	}
	replaces := fault.replacesReply()
	rec := network.NewRecorder()
	if fault.Served || !replaces {
		client := ex.Writer
		ex.Writer = rec
		serve()
		ex.Writer = client
	}
	if replaces {
		ex.replaceReply(fault)
	} else {
		ex.passOnReply(rec, fault)
	}
}

func (ex *Exchange) replaceReply(fault *Fault) {
	maps.Copy(ex.Writer.Header(), fault.Header.Clone())
	validStatus := fault.Status >= 200 && fault.Status <= 999
	switch {
	case fault.Drop:
		network.HangUp(ex.Writer)
	case fault.Status != 0 && !validStatus:
		http.Error(ex.Writer, "entratest: Fault.Status must be from 200 to 999", http.StatusInternalServerError)
	case fault.Error != "":
		ex.Refuse(&refusal.Refusal{Status: fault.Status, Code: fault.Error, Number: fault.Number, Text: "The test asked for this error."})
	case fault.Status != 0 || fault.Body != "":
		ex.Writer.WriteHeader(cmp.Or(fault.Status, http.StatusOK))
		ex.Write([]byte(fault.Body))
	default:
		ex.Refuse(refusal.Unavailable)
	}
}

func (ex *Exchange) passOnReply(rec *network.Recorder, fault *Fault) {
	maps.Copy(ex.Writer.Header(), rec.Header())
	maps.Copy(ex.Writer.Header(), fault.Header.Clone())
	status := cmp.Or(rec.Status, http.StatusOK)
	if fault.Edit != nil {
		var reply jwt.Object
		if err := json.Unmarshal(rec.Body.Bytes(), &reply); err == nil {
			fault.Edit(reply)
			ex.JSON(status, reply)
			return
		}
	}
	ex.Writer.WriteHeader(status)
	ex.Write(rec.Body.Bytes())
}
