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

// Pending is what an attempt remembers. Its JSON is a stored format.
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
	return entra.Attempt{URL: address, State: state, Secret: strconv.Itoa(version) + "." + base64.RawURLEncoding.EncodeToString(data)}, nil
}

// Unpack reads an attempt that the client with this fingerprint began.
func Unpack(pkg, fingerprint string, attempt entra.Attempt) (Pending, error) {
	var p Pending
	prefix, encoded, _ := strings.Cut(attempt.Secret, ".")
	version, _ := strconv.Atoi(prefix)
	if version > newestVersion {
		return p, fault.Config("%s: the attempt has format %d, from a newer release: upgrade this library, or begin again", pkg, version)
	}
	data, err := base64.RawURLEncoding.DecodeString(encoded)
	if version < firstVersion || err != nil || json.Unmarshal(data, &p) != nil || attempt.State == "" {
		return Pending{}, fault.Config("%s: the attempt is empty or damaged: pass the whole Attempt that Begin returned", pkg)
	}
	if p.Client != fingerprint {
		return Pending{}, fault.Config("%s: another flow, authority or client began this attempt: complete it with the one that did", pkg)
	}
	return p, nil
}

// Open is Unpack for an attempt that reply answers with a success.
func Open(pkg, fingerprint string, attempt entra.Attempt, reply url.Values) (Pending, error) {
	p, err := Unpack(pkg, fingerprint, attempt)
	if err != nil {
		return p, err
	}
	for _, name := range []string{"state", "code", "id_token", "access_token", "token", "error", "iss", "tenant"} {
		if len(reply[name]) > 1 { // RFC 6749, section 3.1
			return Pending{}, fault.New(entra.ErrInvalidResponse, "%s: the reply has %q twice: begin again, and pass the query or the form, not both", pkg, name)
		}
	}
	failure := wire.ServiceError(reply.Get)
	// Some errors come with no state. Reporting one as what it is grants nothing.
	statelessError := failure != nil && reply.Get("state") == ""
	if !statelessError && !trust.Equal(reply.Get("state"), attempt.State) {
		return Pending{}, fault.New(entra.ErrInvalidResponse, "%s: %w: begin again, in the same browser", pkg, ErrWrongState)
	}
	if statelessError {
		failure.Claims = "" // any site can send the browser here with these
	}
	if failure != nil {
		if !wire.IsClaims(failure.Claims) {
			failure.Claims = "" // or the next sign-in could not begin
		}
		if failure.Claims != "" {
			// The user can write them, so they may add to the attempt's but not weaken those.
			failure.Claims = wire.MergeClaims(failure.Claims, p.Claims)
		}
		return Pending{}, fault.WithRequest(failure, p.Scopes, p.Tenant, p.Claims)
	}
	if time.Since(time.Unix(p.Began, 0)) > AttemptLife {
		return Pending{}, fault.New(entra.ErrExpired, "%s: the attempt is over an hour old: begin again", pkg)
	}
	return p, nil
}
