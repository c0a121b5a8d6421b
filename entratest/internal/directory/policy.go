package directory

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/entra/entra/entratest/internal/jwt"
)

// The policies of a B2C tenant that lists none.
const (
	SignInPolicy   = "B2C_1_signin"
	ResetPolicy    = "B2C_1_reset"
	ProfilePolicy  = "B2C_1_profile"
	PasswordPolicy = "B2C_1_ropc"
)

// Journey is what a B2C policy has the user do.
type Journey int

// The journeys, with the values that package entratest gives them.
const (
	SignInJourney   Journey = iota // sign in, or click "Forgot your password?"
	ResetJourney                   // reset the password, which also signs in
	ProfileJourney                 // sign in and edit the display name
	PasswordJourney                // the password grant, which no other journey takes
)

// PolicyClaim is the claim in which a B2C token names its policy.
type PolicyClaim int

// The places for a policy's name, with the values that package entratest gives them.
const (
	TFPClaim      PolicyClaim = iota
	ACRClaim                  // in lower case, as the service has it
	NoPolicyClaim             // which only a custom policy can do
)

// Policy mirrors entratest.Policy, which documents the fields.
type Policy struct {
	Name               string
	Journey            Journey
	Claim              PolicyClaim
	TFPIssuer          bool
	StringNumbers      bool
	SentenceSubject    bool
	RequireIDTokenHint bool
	OneResource        bool
}

var policyPattern = regexp.MustCompile(`^(?i)b2c_1a?_[\w.-]+$`)

func completePolicies(policies []Policy) ([]Policy, error) {
	if len(policies) == 0 {
		return []Policy{
			{Name: SignInPolicy},
			{Name: ResetPolicy, Journey: ResetJourney},
			{Name: ProfilePolicy, Journey: ProfileJourney},
			{Name: PasswordPolicy, Journey: PasswordJourney},
		}, nil
	}
	for i, p := range policies {
		if !policyPattern.MatchString(p.Name) {
			return nil, fmt.Errorf("entratest: %q is no policy name: start it with B2C_1_ or B2C_1A_", p.Name)
		}
		if FindPolicy(policies[:i], p.Name) != nil {
			return nil, fmt.Errorf("entratest: the policy %s is listed twice", p.Name)
		}
	}
	return slices.Clone(policies), nil
}

// FindPolicy returns the policy of that name, in any case, or nil.
func FindPolicy(policies []Policy, name string) *Policy {
	for i := range policies {
		if strings.EqualFold(policies[i].Name, name) {
			return &policies[i]
		}
	}
	return nil
}

// Lower returns the name in lower case, as URLs and claims have it.
func (p *Policy) Lower() string { return strings.ToLower(p.Name) }

// Signer says whose key signs the policy's tokens. Each custom policy has its own.
func (p *Policy) Signer() jwt.Signer {
	if strings.HasPrefix(p.Lower(), "b2c_1a_") {
		return jwt.Signer(p.Lower())
	}
	return jwt.UserFlowSigner
}

// Is reports whether the policy has that journey. A nil policy has none.
func (p *Policy) Is(j Journey) bool { return p != nil && p.Journey == j }
