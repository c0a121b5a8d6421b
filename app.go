package entra

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"

	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/redact"
)

// App is your app's registration, and how to reach its authority.
type App struct {
	Authority Authority
	ClientID  string

	// Credential proves that a request is the app's. It is nil for a public client.
	Credential Credential

	// AllowTenant decides whose users may sign in through "common" or "organizations".
	// When it is set, every flow checks the tenant with it, for cached tokens too.
	AllowTenant TenantFilter

	// Capabilities tells the service what the app can handle: "cp1" opts in
	// to continuous access evaluation.
	Capabilities []string

	// HTTPClient reaches the authority. Nil means a client with timeouts. Its
	// cookie jar and its redirect policy are never used. Without a Transport,
	// it uses the shared pool that the function [HTTPClient] describes.
	HTTPClient *http.Client

	// Logger gets the failures that no caller sees, each refusal with its
	// [Reason] and, at debug level, each request to the service and each fetch of
	// keys. Nil means that nothing is logged.
	Logger *slog.Logger

	// Observe gets each [Event], for metrics and traces. Nil costs nothing.
	//
	// It is called from many goroutines, and before the call that caused the event
	// returns, unless that call leaves a renewal to finish in the background. The
	// context has that call's values. Callers wait for it, so it should be quick, and
	// must not call the same client, which may be waiting for it. A panic in it is
	// logged, and harms no call.
	Observe func(context.Context, Event)

	// CustomSigningKeys says that the app's tokens are signed with a key of
	// its own, as claims mapping requires.
	CustomSigningKeys bool

	// InsecureAllowNoPolicy accepts B2C tokens that do not name their policy,
	// which a custom policy may leave out. Any other such policy of the tenant
	// that signs with the same key can then stand in for yours.
	InsecureAllowNoPolicy bool
}

// String describes the app without its credential, which may be of a type
// that prints its secret.
func (a App) String() string {
	return fmt.Sprintf("entra.App{Authority: %s, ClientID: %s, Confidential: %t}", a.Authority, a.ClientID, a.Credential != nil)
}

// Format prints [App.String] for every verb.
func (a App) Format(f fmt.State, _ rune) { redact.Format(f, a) }

// LogValue logs [App.String].
func (a App) LogValue() slog.Value { return slog.StringValue(a.String()) }

// TenantFilter reports whether a tenant, given as a lower-case GUID, is one
// that the app serves. It runs on every request, so it should be quick. An
// error from it becomes [ErrUnavailable], and a refusal [ErrDenied].
type TenantFilter func(ctx context.Context, tenantID string) (bool, error)

// AnyTenant is the [TenantFilter] of an app that is open to everyone.
func AnyTenant(context.Context, string) (bool, error) { return true, nil }

// OnlyTenants is the [TenantFilter] for a fixed list of tenant GUIDs. Tokens
// name their tenant by GUID, so a domain name in the list matches nobody. The
// Check method of a Verifier or a Site names such an entry.
func OnlyTenants(ids ...string) TenantFilter {
	return authority.NewTenantList(ids).Allows
}
