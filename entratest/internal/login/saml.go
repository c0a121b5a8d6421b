package login

import (
	"fmt"
	"html"
	"time"

	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

// samlFormats take an ID, issuer, start, end, audience, subject and user name.
var samlFormats = map[string]string{
	"urn:ietf:params:oauth:token-type:saml2": `<Assertion xmlns="urn:oasis:names:tc:SAML:2.0:assertion" ID="_%[1]s" IssueInstant="%[3]s" Version="2.0">` +
		`<Issuer>%[2]s</Issuer>` +
		`<Subject><NameID Format="urn:oasis:names:tc:SAML:2.0:nameid-format:persistent">%[6]s</NameID>` +
		`<SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"><SubjectConfirmationData NotOnOrAfter="%[4]s"/></SubjectConfirmation></Subject>` +
		`<Conditions NotBefore="%[3]s" NotOnOrAfter="%[4]s"><AudienceRestriction><Audience>%[5]s</Audience></AudienceRestriction></Conditions>` +
		`<AttributeStatement><Attribute Name="http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name"><AttributeValue>%[7]s</AttributeValue></Attribute></AttributeStatement>` +
		`</Assertion>`,
	"urn:ietf:params:oauth:token-type:saml1": `<saml:Assertion xmlns:saml="urn:oasis:names:tc:SAML:1.0:assertion" MajorVersion="1" MinorVersion="1" AssertionID="_%[1]s" Issuer="%[2]s" IssueInstant="%[3]s">` +
		`<saml:Conditions NotBefore="%[3]s" NotOnOrAfter="%[4]s"><saml:AudienceRestrictionCondition><saml:Audience>%[5]s</saml:Audience></saml:AudienceRestrictionCondition></saml:Conditions>` +
		`<saml:AttributeStatement><saml:Subject><saml:NameIdentifier>%[6]s</saml:NameIdentifier></saml:Subject>` +
		`<saml:Attribute AttributeName="name" AttributeNamespace="http://schemas.xmlsoap.org/ws/2005/05/identity/claims"><saml:AttributeValue>%[7]s</saml:AttributeValue></saml:Attribute></saml:AttributeStatement>` +
		`</saml:Assertion>`,
}

func (req *tokenRequest) issueSAML(grant *grant, kind string) (jwt.Object, *refusal.Refusal) {
	format, ok := samlFormats[kind]
	if !ok {
		return nil, refusal.BadParameter.About("requested_token_type")
	}
	res, _ := req.target(grant)
	if !res.IsDefault {
		return nil, refusal.DefaultOnly
	}
	if _, refused := req.checkGrant(grant, res, true); refused != nil {
		return nil, refused
	}
	now, life := req.Dir.Now().UTC(), grant.accessLifetime()
	assertion := fmt.Appendf(nil, format, ids.NewGUID(), req.issuer(grant.tenant.ID(), true),
		now.Format(time.RFC3339), now.Add(life).Format(time.RFC3339),
		html.EscapeString(res.Prefix), ids.Encode(ids.Digest(grant.user.ID()+res.API.ClientID())), html.EscapeString(grant.user.Username()))
	reply := jwt.Object{
		"access_token":      ids.Encode(assertion),
		"issued_token_type": kind,
		"resource":          res.Prefix,
		"expires_in":        jwt.Seconds(life),
		"ext_expires_in":    0,
		"expires_on":        now.Add(life).Unix(),
	}
	req.addRefreshToken(reply, grant)
	return req.finish(reply), nil
}
