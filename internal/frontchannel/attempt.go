package frontchannel

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/internal/wire"
)

// AttemptLife is how long a user has to sign in.
const AttemptLife = time.Hour

// An Attempt's Secret is its version, a dot, and Pending as JSON in base64url.
// It has the lowest version that holds its demands, so that an older release
// completes all the attempts that it can check, and no others.
const (
	firstVersion  = 1
	maxAgeVersion = 2
	newestVersion = maxAgeVersion
)

// ErrWrongState is the cause when a reply belongs to no attempt, or to another.
var ErrWrongState = errors.New("the reply's state is missing or is not this attempt's")

// Pending is what an attempt remembers. Its JSON is a stored format. Package webapp
// stores the same members in a cookie, under shorter names.
type Pending struct {
	Client        string   `json:"client"` // see Fingerprint
	Began         int64    `json:"began"`
	Nonce         string   `json:"nonce,omitempty"`
	Verifier      string   `json:"verifier,omitempty"`
	RedirectURI   string   `json:"redirect_uri,omitempty"`
	ResponseType  string   `json:"response_type,omitempty"`
	Scopes        []string `json:"scopes,omitempty"`
	Claims        string   `json:"claims,omitempty"`
	Tenant        string   `json:"tenant,omitempty"`
	Policy        string   `json:"policy,omitempty"`
	Account       string   `json:"account,omitempty"`
	AccountPolicy string   `json:"account_policy,omitempty"`
	MaxAge        *int64   `json:"max_age,omitempty"` // in seconds; nil if none was demanded
}

// Fingerprint ties an attempt to the flow, authority and client that began it,
// so that one provider's code is never sent to another.
func Fingerprint(flow, authorityName, clientID string) string {
	sum := sha256.Sum256([]byte(flow + "\n" + authorityName + "\n" + clientID))
	return base64.RawURLEncoding.EncodeToString(sum[:12])
}

// Attempt starts the clock and packs p.
func (p Pending) Attempt(address, state string) (entra.Attempt, error) {
	p.Began = time.Now().Unix()
	return p.pack(address, state)
}

func (p Pending) pack(address, state string) (entra.Attempt, error) {
	data, err := json.Marshal(p)
	if err != nil {
		return entra.Attempt{}, err
	}
	version := firstVersion
	if p.MaxAge != nil {
		version = maxAgeVersion
	}
	secret := strconv.Itoa(version) + "." + base64.RawURLEncoding.EncodeToString(data)
	return entra.Attempt{URL: address, State: state, Secret: secret}, nil
}

// Unpack reads an attempt that the client with this fingerprint began.
func Unpack(pkg, fingerprint string, attempt entra.Attempt) (Pending, error) {
	prefix, encoded, _ := strings.Cut(attempt.Secret, ".")
	version, _ := strconv.Atoi(prefix)
	if version > newestVersion {
		return Pending{}, fault.Config("%s: the attempt has format %d, from a newer release: upgrade this library, or begin again", pkg, version)
	}
	pending, err := decode(encoded)
	isWhole := err == nil && version >= firstVersion && attempt.State != ""
	if !isWhole {
		return Pending{}, fault.Config("%s: the attempt is empty or damaged: pass the whole Attempt that Begin returned", pkg)
	}
	if pending.Client != fingerprint {
		return Pending{}, fault.Config("%s: another flow, authority or client began this attempt: complete it with the one that did", pkg)
	}
	return pending, nil
}

func decode(encoded string) (Pending, error) {
	data, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil {
		return Pending{}, err
	}
	var pending Pending
	err = json.Unmarshal(data, &pending)
	return pending, err
}

// Open unpacks an attempt, and checks that reply has its state, is a success, and came in time.
func Open(pkg, fingerprint string, attempt entra.Attempt, reply url.Values) (Pending, error) {
	pending, err := Unpack(pkg, fingerprint, attempt)
	if err != nil {
		return Pending{}, err
	}
	for _, name := range []string{"state", "code", "id_token", "access_token", "token", "error", "iss", "tenant"} {
		if len(reply[name]) > 1 { // RFC 6749, section 3.1
			return Pending{}, fault.New(entra.ErrInvalidResponse, "%s: the reply has %q twice: begin again, and pass the query or the form, not both", pkg, name)
		}
	}
	failure := wire.ServiceError(reply.Get)
	// The services send some errors with no state. Reporting one grants nothing, but
	// any site can send the browser here with one, so its claims are dropped.
	if failure != nil && reply.Get("state") == "" {
		failure.Claims = ""
		return Pending{}, fault.WithRequest(failure, pending.Scopes, pending.Tenant, pending.Claims)
	}
	// Only the browser that began the attempt knows its state (RFC 6749, section 10.12).
	if !trust.Equal(reply.Get("state"), attempt.State) {
		return Pending{}, fault.New(entra.ErrInvalidResponse, "%s: %w: begin again, in the same browser", pkg, ErrWrongState)
	}
	if failure != nil {
		failure.Claims = claimsForRetry(failure.Claims, pending.Claims)
		return Pending{}, fault.WithRequest(failure, pending.Scopes, pending.Tenant, pending.Claims)
	}
	if time.Since(time.Unix(pending.Began, 0)) > AttemptLife {
		return Pending{}, fault.New(entra.ErrExpired, "%s: the attempt is over an hour old: begin again", pkg)
	}
	return pending, nil
}

// claimsForRetry returns the claims that an error in a reply asks the next sign-in for.
// The user can write those, so they may add to the attempt's claims but not weaken them.
func claimsForRetry(ofReply, ofAttempt string) string {
	if ofReply == "" || !wire.IsClaims(ofReply) { // No sign-in could begin with malformed claims.
		return ""
	}
	return wire.MergeClaims(ofReply, ofAttempt)
}
