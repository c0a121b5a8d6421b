package entra

import "time"

// Event is something that the library did, as [App.Observe] hears of it. It holds
// no token, secret or person's name, and so no error: a service's text may name a user.
//
// Kind, Outcome, Reason, Package, From and Endpoint each have a small fixed set
// of values, so they suit a metric's labels. A later release may add values.
type Event struct {
	Kind    EventKind
	Outcome Outcome
	Reason  Reason // empty for OutcomeOK

	// Package is the one whose client did it, such as "obo" or "verify".
	Package string

	// From says where the token of an EventToken came from. In an EventVerify,
	// it is FromMemory for a token that passed before, and else empty.
	From TokenOrigin

	// Duration is how long it took, up to the call to Observe. It is zero for what
	// memory answered at once, for rules and for sign-outs.
	Duration time.Duration

	// The rest describe an EventRequest.

	// Endpoint is "token", "device_code", "discovery", "keys", "graph", or
	// "identity" for the endpoint of a managed identity or a CI system.
	Endpoint   string
	Try        int // 1, or more for a retry
	StatusCode int // zero if no reply came

	// ServiceCode and CorrelationID are as in [Error]. They suit a span, and not a label.
	ServiceCode, CorrelationID string
}

// EventKind says what an [Event] is about.
type EventKind string

// The kinds of [Event].
const (
	// EventToken is a token that was served, or that the cache and the service
	// could not give. A call that is refused before it gets that far sends none.
	EventToken EventKind = "token"
	// EventRequest is one HTTP request to the service. A retry is another.
	EventRequest EventKind = "request"
	// EventVerify is the check of a caller's token, or a request that had none.
	EventVerify EventKind = "verify"
	// EventRule is a caller or visitor who did not pass a rule. On other transports
	// than HTTP, it is any such error that verify.Verifier.Refusal is given.
	EventRule EventKind = "rule"
	// EventKeys is a fetch of the signing keys, with all the requests that it took.
	EventKeys EventKind = "keys"
	// EventSignIn is the end of a sign-in. Its ID token sends no EventVerify, but a portal's token does.
	EventSignIn EventKind = "sign_in"
	// EventSignOut is a sign-out. If it failed, other processes may not know of it yet.
	EventSignOut EventKind = "sign_out"
	// EventStore is a failure of the cache's Store.
	EventStore EventKind = "store"
)

// Outcome says how an [Event] ended.
type Outcome string

// The outcomes of an [Event].
const (
	OutcomeOK      Outcome = "ok"
	OutcomeRefused Outcome = "refused" // the answer was no: the service's to us, or ours to a caller
	OutcomeFailed  Outcome = "failed"  // there was no answer, because of an outage or a mistake
)

// TokenOrigin says where the token of an [Event] came from.
type TokenOrigin string

// The places that a token comes from.
const (
	FromMemory  TokenOrigin = "memory"
	FromStore   TokenOrigin = "store"
	FromService TokenOrigin = "service" // also for a caller that shared another's request
)

// Reason is the cause of a refusal or a failure. Log lines have the same value
// in their "reason" attribute.
type Reason string

// The reasons for which a token is refused.
const (
	ReasonNoToken      Reason = "no_token"      // the request had none
	ReasonMalformed    Reason = "malformed"     // it is not one JWT, or lacks a claim that it must have
	ReasonAudience     Reason = "audience"      // it is for another app, or the client ID is mistyped
	ReasonIssuer       Reason = "issuer"        // it is another authority's
	ReasonTenant       Reason = "tenant"        // the authority or AllowTenant leaves its tenant out
	ReasonPolicy       Reason = "policy"        // it names another B2C policy, or none
	ReasonTokenKind    Reason = "token_kind"    // such as an ID token in place of an access token
	ReasonNoPermission Reason = "no_permission" // it has no scope and no role
	ReasonUnknownKey   Reason = "unknown_key"   // the authority does not publish its key
	ReasonSignature    Reason = "signature"     // its signature or its algorithm is wrong
	ReasonExpired      Reason = "expired"       // also for any other ErrExpired
	ReasonNotYetValid  Reason = "not_yet_valid" // a clock is wrong
	ReasonMismatch     Reason = "mismatch"      // its nonce, hash or user is not this sign-in's
	ReasonInvalidToken Reason = "invalid_token" // any other ErrInvalidToken
)

// The reasons for any other refusal. Most are the kinds of [Error].
const (
	ReasonDenied              Reason = "denied"
	ReasonScope               Reason = "scope" // a rule wanted a scope that the caller lacks
	ReasonInteractionRequired Reason = "interaction_required"
	ReasonConsentRequired     Reason = "consent_required"
	ReasonCanceled            Reason = "canceled"
	ReasonPasswordReset       Reason = "password_reset"
	ReasonBadPassword         Reason = "bad_password"
	ReasonInvalidClient       Reason = "invalid_client"
	ReasonPending             Reason = "pending" // nobody has signed in with the device code yet
)

// The reasons for a failure.
const (
	ReasonUnavailable     Reason = "unavailable"
	ReasonThrottled       Reason = "throttled"
	ReasonTimeout         Reason = "timeout"
	ReasonAbandoned       Reason = "abandoned" // the caller's context was canceled
	ReasonInvalidResponse Reason = "invalid_response"
	ReasonConfig          Reason = "config"
	ReasonUnreadable      Reason = "unreadable" // a record in the Store is damaged, or of another key or a newer release
	ReasonDropped         Reason = "dropped"    // pending writes were lost before the Store took them
	ReasonOther           Reason = "other"
)
