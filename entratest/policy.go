package entratest

import "github.com/entra/entra/entratest/internal/directory"

// The policies of a B2C tenant that lists none.
const (
	SignInPolicy   = "B2C_1_signin"
	ResetPolicy    = "B2C_1_reset"
	ProfilePolicy  = "B2C_1_profile"
	PasswordPolicy = "B2C_1_ropc"
)

// Journey is what a B2C policy has the user do.
type Journey int

// The journeys.
const (
	SignInJourney   Journey = iota // sign in, or click "Forgot your password?"
	ResetJourney                   // reset the password, which also signs in
	ProfileJourney                 // sign in and edit the display name
	PasswordJourney                // the password grant, which no other journey takes
)

// PolicyClaim is the claim in which a B2C token names its policy.
type PolicyClaim int

// The places for a policy's name.
const (
	TFPClaim      PolicyClaim = iota
	ACRClaim                  // in lower case, as the service has it
	NoPolicyClaim             // which only a custom policy can do
)

// Policy is a B2C user flow or custom policy. It is served at /{tenant}/{name},
// /tfp/{tenant}/{name} and ?p={name}, and takes only its own codes and refresh tokens.
type Policy struct {
	// Name starts with B2C_1A_ for a custom policy, which has signing keys of its own. User flows
	// share theirs, even between tenants, as they do in the service.
	Name    string
	Journey Journey
	Claim   PolicyClaim

	TFPIssuer          bool // the issuer is /tfp/{tenant ID}/{name}/v2.0/
	StringNumbers      bool // token replies quote their numbers
	SentenceSubject    bool // everybody's sub is the same "Not supported…" sentence
	RequireIDTokenHint bool // logout needs id_token_hint, and checks where it returns to
	OneResource        bool // a refresh for an API not named at sign-in has no access token
}

func convertPolicies(policies []Policy) []directory.Policy {
	converted := make([]directory.Policy, len(policies))
	for i, policy := range policies {
		converted[i] = directory.Policy{
			Name:               policy.Name,
			Journey:            directory.Journey(policy.Journey),
			Claim:              directory.PolicyClaim(policy.Claim),
			TFPIssuer:          policy.TFPIssuer,
			StringNumbers:      policy.StringNumbers,
			SentenceSubject:    policy.SentenceSubject,
			RequireIDTokenHint: policy.RequireIDTokenHint,
			OneResource:        policy.OneResource,
		}
	}
	return converted
}
