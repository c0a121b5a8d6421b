// Package errcode says what a refusal by the service means. That depends on
// its codes, on the grant that was sent, and for some codes on the text.
//
// The package lies below entra, so that entra.Error and the wire read one table.
package errcode

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// Grant is what the service was answering. Grants combine as a set.
type Grant uint16

// The grants, and the requests that have none.
const (
	ClientCredentials Grant = 1 << iota
	OnBehalfOf
	Refresh
	AuthorizationCode
	Password
	DeviceCode
	Redirect // the error came to the redirect URI
	Other    // any other request, such as discovery

	// Unknown is for an entra.Error that has only its fields to go by, such as one
	// that a program built itself. Programs rely on the kinds that those errors
	// have, so a new rule must not apply to Unknown.
	Unknown

	known = Unknown - 1
	all   = known | Unknown
)

// Refusal is the part of an entra.Error that decides its meaning.
type Refusal struct {
	Code, SubCode, ServiceCode string
	Numbers                    []int
	Description, Claims        string
	StatusCode                 int
}

// rule is a row of the table. It applies if one of its codes and all of its conditions do.
type rule struct {
	codes  []string
	grants Grant
	text   string             // in lower case, a part of the description
	when   func(Refusal) bool // may be nil
	means  Meaning
}

func (r rule) applies(refusal Refusal, code string, grant Grant) bool {
	if r.grants&grant == 0 {
		return false
	}
	if !slices.Contains(r.codes, code) {
		return false
	}
	if r.text != "" && !strings.Contains(strings.ToLower(refusal.Description), r.text) {
		return false
	}
	return r.when == nil || r.when(refusal)
}

// Meaning returns what r means as the answer to grant. It is zero if r has no code.
func (r Refusal) Meaning(grant Grant) Meaning {
	m := r.lookUp(grant)
	if grant == ClientCredentials {
		return withoutUser(m)
	}
	return m
}

// lookUp goes from the most exact code to the least. Microsoft may renumber
// its codes, so an unknown number falls back on the OAuth error beside it.
func (r Refusal) lookUp(grant Grant) Meaning {
	if r.StatusCode == http.StatusTooManyRequests || r.StatusCode >= http.StatusInternalServerError {
		return tryLater
	}
	if r.SubCode == "cancel" {
		return canceled
	}
	if m, ok := r.match(serviceCodes, r.ServiceCode, grant); ok {
		return m
	}
	for _, number := range r.Numbers {
		if m, ok := r.match(serviceCodes, "AADSTS"+strconv.Itoa(number), grant); ok {
			return m
		}
	}
	if m, ok := r.match(subCodes, r.SubCode, grant); ok {
		return m
	}
	if r.ServiceCode == "" {
		if m, ok := r.match(unnumbered, r.Code, grant); ok {
			return m
		}
	}
	if r.Claims != "" && r.Code != "consent_required" {
		return stepUp
	}
	if m, ok := r.match(oauthCodes, r.Code, grant); ok {
		return m
	}
	if r.Code != "" || r.ServiceCode != "" {
		return badRequest
	}
	return Meaning{}
}

// match returns the meaning of the first rule for code that applies.
func (r Refusal) match(rules []rule, code string, grant Grant) (Meaning, bool) {
	for _, rule := range rules {
		if rule.applies(r, code, grant) {
			return rule.means, true
		}
	}
	return Meaning{}, false
}

// Bare reports whether r has nothing but its OAuth error and a text, as a
// standard provider's refusals do (RFC 6749, section 5.2).
func (r Refusal) Bare() bool { return r.ServiceCode == "" && r.SubCode == "" && r.Claims == "" }

func (r Refusal) blamesClient() bool { return r.Code == "invalid_client" }

func (r Refusal) blamesGrant() bool { return r.Code == "invalid_grant" }

func aadsts(numbers ...int) []string { return prefixed("AADSTS", numbers) }

func aadb2c(numbers ...int) []string { return prefixed("AADB2C", numbers) }

func prefixed(prefix string, numbers []int) []string {
	codes := make([]string, len(numbers))
	for i, number := range numbers {
		codes[i] = prefix + strconv.Itoa(number)
	}
	return codes
}

func named(codes ...string) []string { return codes }
