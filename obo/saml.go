package obo

import (
	"context"
	"encoding/base64"
	"fmt"
	"log/slog"
	"regexp"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/foundation/redact"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/wire"
)

// SAMLVersion is the kind of SAML assertion that a service takes.
type SAMLVersion string

// The versions, as their token types.
const (
	SAML1 SAMLVersion = "urn:ietf:params:oauth:token-type:saml1" // SAML 1.1
	SAML2 SAMLVersion = "urn:ietf:params:oauth:token-type:saml2" // SAML 2.0
)

// SAMLAssertion is a signed assertion for a SAML service. It prints and logs
// without its content.
type SAMLAssertion struct {
	XML     []byte
	Encoded string // XML in base64url, as the service sent it
	Expiry  time.Time
}

// String describes the assertion without revealing it.
func (a SAMLAssertion) String() string {
	return fmt.Sprintf("obo.SAMLAssertion{XML: %s, Expiry: %s}", redact.Text(string(a.XML)), a.Expiry.Format(time.RFC3339))
}

// Format prints [SAMLAssertion.String] for every verb.
func (a SAMLAssertion) Format(f fmt.State, _ rune) { redact.Format(f, a) }

// LogValue logs [SAMLAssertion.String].
func (a SAMLAssertion) LogValue() slog.Value { return slog.StringValue(a.String()) }

// SAML exchanges the caller's access token for a SAML assertion for the service
// with entityID. It is cached like a token, and apart from tokens.
func (c *Client) SAML(ctx context.Context, assertion, entityID string, version SAMLVersion) (SAMLAssertion, error) {
	if !c.madeByNew() {
		return SAMLAssertion{}, fault.NotMadeByNew(pkg)
	}
	if version != SAML1 && version != SAML2 {
		return SAMLAssertion{}, fault.Config("obo: the SAML version is unknown: use obo.SAML1 or obo.SAML2")
	}
	entityID = strings.TrimSuffix(pasted.Trim(entityID), "/.default")
	if words := scope.Clean([]string{entityID}); len(words) != 1 || words[0] != entityID {
		return SAMLAssertion{}, fault.Config("obo: the entity ID is empty or has white space in it: copy the Identifier from the SAML app's single sign-on page")
	}
	owner := c.assertions.OwnerBySecret(assertion)
	prepared, err := c.prepare(ctx, owner, assertion, entra.Request{Scopes: []string{samlScope(entityID)}})
	if err != nil {
		return SAMLAssertion{}, err
	}
	// The cache ignores the case of scopes, but the entity ID's case reaches the
	// assertion's Audience. So the entity ID is part of the variant's type too.
	prepared.req.Type = string(version) + " " + entityID
	prepared.grant.Form.Set("requested_token_type", string(version))
	prepared.grant.Check = func(reply wire.Reply) error {
		if reply.IssuedType != "" && reply.IssuedType != string(version) {
			return errNotSAML
		}
		_, err := decodeSAML(reply.Token.AccessToken)
		return err
	}
	token, err := c.tokens.Exchange(ctx, owner, prepared.req, prepared.grant)
	if err != nil {
		return SAMLAssertion{}, err
	}
	xml, err := decodeSAML(token.AccessToken)
	if err != nil {
		return SAMLAssertion{}, err
	}
	return SAMLAssertion{XML: xml, Encoded: token.AccessToken, Expiry: token.Expiry}, nil
}

var uriScheme = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:`)

// samlScope follows Entra, which puts "spn:" before an entity ID that is not a URI.
func samlScope(entityID string) string {
	if !uriScheme.MatchString(entityID) {
		entityID = "spn:" + entityID
	}
	return entityID + "/.default"
}

var errNotSAML = fault.New(entra.ErrInvalidResponse, "obo: the reply is not the SAML assertion that was asked for: check that the entity ID is a SAML app's")

// decodeSAML takes either base64 alphabet, with or without padding.
func decodeSAML(encoded string) ([]byte, error) {
	unpadded := strings.TrimRight(encoded, "=")
	urlSafe := strings.NewReplacer("+", "-", "/", "_").Replace(unpadded)
	xml, err := base64.RawURLEncoding.DecodeString(urlSafe)
	if err != nil {
		return nil, errNotSAML
	}
	looksLikeXML := strings.HasPrefix(strings.TrimLeft(string(xml), "\ufeff \t\r\n"), "<")
	if !looksLikeXML {
		return nil, errNotSAML
	}
	return xml, nil
}
