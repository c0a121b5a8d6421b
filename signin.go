package entra

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"time"

	"github.com/entra/entra/internal/foundation/redact"
)

// Prompt is the interaction that a sign-in asks for. The zero value leaves it
// to the service.
type Prompt string

// The prompts.
const (
	PromptLogin         Prompt = "login"          // enter credentials, even if signed in
	PromptNone          Prompt = "none"           // show nothing, and fail if that is not enough
	PromptSelectAccount Prompt = "select_account" // show the account picker
	PromptConsent       Prompt = "consent"        // ask for consent, even if it was given
	PromptCreate        Prompt = "create"         // start with sign-up; not sent to B2C, where the policy decides
)

// ResponseMode is how the service's reply travels to the redirect URI. The
// zero value picks the safe mode for the flow.
type ResponseMode string

// The response modes.
const (
	ResponseQuery    ResponseMode = "query"
	ResponseFormPost ResponseMode = "form_post"
	ResponseFragment ResponseMode = "fragment"
)

// SignInOptions shape one sign-in.
type SignInOptions struct {
	// Scopes replace the client's.
	Scopes []string

	// ConsentScopes belong to other resources: the user consents to them now,
	// and their tokens are fetched later.
	ConsentScopes []string

	// Account is the user of a renewal or a step-up. Complete refuses anyone else.
	Account Account

	Prompt                Prompt
	LoginHint, DomainHint string

	// Claims is the JSON of a claims challenge, from [Error.Claims]. The ID token
	// must have each id_token claim that it marks as essential, with its value or
	// one of its values, or the sign-in fails with [ErrInvalidToken]. Its
	// access_token claims are for the API to check.
	Claims string

	// MaxAge demands that the user entered credentials no longer than this before
	// the sign-in began. The ID token's auth_time must prove it, within five
	// minutes, or the sign-in fails with [ErrInvalidToken]. It is sent in whole
	// seconds, rounded down. Zero demands nothing.
	MaxAge time.Duration

	// Policy is the B2C policy to run instead of the authority's.
	Policy string

	// Tenant is the Entra tenant to sign in to instead of the authority's, from [Error.Tenant].
	// B2C and External ID take only their own, by any of its names.
	Tenant string

	// Extra holds further parameters. It may not replace a protocol parameter.
	// A max_age here is checked like MaxAge, and the shorter of the two counts.
	Extra url.Values
}

// SignOutOptions shape the URL that ends the user's session at the service.
type SignOutOptions struct {
	// ReturnTo is a registered redirect URI to send the browser to afterwards.
	// B2C needs one, so there it defaults to the client's redirect URI.
	ReturnTo string

	// IDToken is [SignIn.IDToken]. Some B2C policies and providers require it.
	IDToken string

	// State is handed back to ReturnTo.
	State string
}

// String describes the options without the token or the state.
func (o SignOutOptions) String() string {
	return fmt.Sprintf("entra.SignOutOptions{ReturnTo: %s, IDToken: %s, State: %s}",
		o.ReturnTo, redact.Text(o.IDToken), redact.Text(o.State))
}

// Format prints [SignOutOptions.String] for every verb.
func (o SignOutOptions) Format(f fmt.State, _ rune) { redact.Format(f, o) }

// LogValue logs [SignOutOptions.String].
func (o SignOutOptions) LogValue() slog.Value { return slog.StringValue(o.String()) }

// Attempt is a sign-in under way. Send the browser to URL, and give the Attempt
// to Complete within an hour, once.
//
// It survives JSON. Keep it secret, safe from edits and tied to the browser that
// began it, as in a server-side session or a cookie that is both encrypted and
// authenticated. It is not signed: whoever can edit it can change its tenant or
// remove its demands.
//
// It prints and logs without its secrets, but not always from inside another
// value: see "Secrets in logs" in the package's documentation.
type Attempt struct {
	URL string `json:"url"`

	// State comes back in the reply, so it can tell one browser's attempts apart.
	State string `json:"state"`

	// Secret is all else that Complete needs, in a versioned form. Complete
	// does not read URL, which may be left out to save room.
	Secret string `json:"secret"`
}

// String describes the attempt without its state, nonce or verifier.
func (a Attempt) String() string {
	endpoint, _, _ := strings.Cut(a.URL, "?")
	return fmt.Sprintf("entra.Attempt{URL: %s, State: %s}", endpoint, redact.Text(a.State))
}

// Format prints [Attempt.String] for every verb.
func (a Attempt) Format(f fmt.State, _ rune) { redact.Format(f, a) }

// LogValue logs [Attempt.String].
func (a Attempt) LogValue() slog.Value { return slog.StringValue(a.String()) }

// Account names a signed-in user's tokens in the cache. Whoever can edit it can
// get another user's tokens, so keep it where users cannot.
//
// It survives JSON, in a versioned form. Give it a named field in your own
// structs: embedded, its MarshalJSON would become theirs.
type Account struct {
	ID       string // stable, and the same in every tenant where the user is a guest
	TenantID string // where the user signed in
	Username string // for display and as a hint; it can change
	Name     string
	Policy   string // the B2C policy that signed the user in
}

const accountVersion = 1

type storedAccount struct {
	Version int `json:"v"`
	accountFields
}

// accountFields is Account without its methods.
type accountFields Account

// MarshalJSON writes the fields and the format's version.
func (a Account) MarshalJSON() ([]byte, error) {
	return json.Marshal(storedAccount{accountVersion, accountFields(a)})
}

// UnmarshalJSON reads what this or an earlier release wrote.
func (a *Account) UnmarshalJSON(data []byte) error {
	stored := storedAccount{accountFields: accountFields(*a)}
	if err := json.Unmarshal(data, &stored); err != nil {
		return configError("the stored account is damaged (%v): sign the user in again", err)
	}
	if stored.Version > accountVersion {
		return configError("the stored account has format %d, from a newer release: upgrade this library", stored.Version)
	}
	*a = Account(stored.accountFields)
	return nil
}

// SignIn is the result of a sign-in. It prints and logs without its tokens, but
// not always from inside another value: see "Secrets in logs" in the package's
// documentation. Its JSON has the tokens, and only the fields of Identity.
type SignIn struct {
	Account  Account
	Identity Identity // from the verified ID token

	// Token is zero if no access token came, as in B2C when no scope was asked for.
	Token Token

	// IDToken and RefreshToken are for callers with storage of their own. The
	// cache keeps and rotates its own copy of the refresh token.
	IDToken, RefreshToken string
}

// String describes the sign-in without its tokens.
func (s SignIn) String() string {
	return fmt.Sprintf("entra.SignIn{Account: %+v, Token: %s, IDToken: %s, RefreshToken: %s}",
		s.Account, s.Token, redact.Text(s.IDToken), redact.Text(s.RefreshToken))
}

// Format prints [SignIn.String] for every verb.
func (s SignIn) Format(f fmt.State, _ rune) { redact.Format(f, s) }

// LogValue logs [SignIn.String].
func (s SignIn) LogValue() slog.Value { return slog.StringValue(s.String()) }
