package simulation

import (
	"context"
	"fmt"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/tokencache"
)

type callKind string

const (
	tokenCall   callKind = "Token"
	lookUpCall  callKind = "look-up" // webapp's middleware finds the session
	signInCall  callKind = "sign-in"
	signOutCall callKind = "sign-out"
	logoutCall  callKind = "front-channel logout"
	flushCall   callKind = "Flush"
)

// A call is one use of the public API.
type call struct {
	span
	request
	kind     callKind
	process  *process
	owner    *owner // nil for Flush
	deadline moment

	err           error
	token         entra.Token
	user          string // the object ID that a look-up found
	before, after tokencache.Stats
}

// outlivedProcess reports whether nobody was left to see the call's result.
func (c *call) outlivedProcess() bool { return c.end >= c.process.stoppedAt() }

func (c *call) succeeded() bool { return c.err == nil && !c.outlivedProcess() }

// asksForOwner reports whether a success gives the caller something of the owner's.
func (c *call) asksForOwner() bool { return c.kind == tokenCall || c.kind == lookUpCall }

func (c *call) ranOutOfTime() bool { return c.err != nil && c.end >= c.deadline }

// begin notes the start of a call.
func (w *world) begin(ctx context.Context, kind callKind, p *process, o *owner) *call {
	c := &call{span: span{now(), never}, kind: kind, process: p, owner: o, deadline: never, before: p.cache.Stats()}
	if deadline, ok := ctx.Deadline(); ok {
		c.deadline = deadline.Sub(origin)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.calls = append(w.calls, c)
	switch kind {
	case flushCall:
		p.flushes = append(p.flushes, c)
		return c
	case signInCall:
		o.signIns = append(o.signIns, c)
	case signOutCall:
		o.signOuts = append(o.signOuts, c)
	}
	o.calls = append(o.calls, c)
	return c
}

func (c *call) finish(err error) {
	c.end, c.err, c.after = now(), err, c.process.cache.Stats()
}

func (w *world) askForToken(ctx context.Context, p *process, o *owner, r request) {
	switch o.kind {
	case account:
		w.token(ctx, p, o, r, p.accounts.For(entra.Account{ID: o.id, TenantID: homeTenant}))
	case longRunning:
		w.token(ctx, p, o, r, p.middleTier.Session(o.id))
	case assertion:
		w.token(ctx, p, o, r, p.middleTier.For(o.id))
	case app:
		r.tenant = o.id
		w.token(ctx, p, o, r, p.daemon)
	case webSession:
		w.openPage(ctx, p, o, r)
	}
}

func (w *world) token(ctx context.Context, p *process, o *owner, r request, source entra.Source) {
	req := entra.Request{Scopes: []string{r.scope}, Claims: r.claims, ForceRefresh: r.force}
	if r.tenant != homeTenant {
		req.Tenant = r.tenant
	}
	c := w.begin(ctx, tokenCall, p, o)
	c.request = r
	token, err := source.Token(ctx, req)
	c.token = token
	c.finish(err)
}

// signIn signs an account in, or starts a long-running session.
func (w *world) signIn(ctx context.Context, p *process, o *owner) {
	c := w.begin(ctx, signInCall, p, o)
	c.variant = usualVariant
	text := fmt.Sprintf("%s at %d", o.name, c.start)
	if o.kind == account {
		// Resume needs no nonce, and so no new signature.
		w.service.accept(text, proof{owner: o, signIn: c, idToken: w.service.signer.accountTokens[o.user]})
		result, err := p.accounts.Resume(ctx, text, authcode.ResumeOptions{})
		c.token = result.Token
		c.finish(err)
		return
	}
	text = newAssertion(o.user, text, time.Hour)
	w.service.accept(text, proof{owner: o, signIn: c})
	token, err := p.middleTier.StartSession(ctx, o.id, text, entra.Request{})
	c.token = token
	c.finish(err)
}

func (w *world) signOut(ctx context.Context, p *process, o *owner) {
	c := w.begin(ctx, signOutCall, p, o)
	switch o.kind {
	case account:
		_, err := p.accounts.SignOut(ctx, entra.Account{ID: o.id, TenantID: homeTenant}, entra.SignOutOptions{})
		c.finish(err)
	case longRunning:
		c.finish(p.middleTier.EndSession(ctx, o.id))
	case webSession:
		c.finish(postSignOut(ctx, p, o))
	}
}

func (w *world) flush(ctx context.Context, p *process) {
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	c := w.begin(ctx, flushCall, p, nil)
	c.finish(p.cache.Flush(ctx))
}
