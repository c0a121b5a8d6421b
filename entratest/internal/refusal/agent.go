package refusal

// Agents. Microsoft publishes no numbers for these, so each has that of the nearest known refusal.
var (
	AgentForbidden = &Refusal{Code: unauthorizedClient, Number: 82001,
		Text: "An agent identity is not permitted to use %s."}
	AgentsOnly = &Refusal{Code: unauthorizedClient, Number: 82001,
		Text: "Only an agent identity is permitted to use the grant type 'user_fic'."}
	UserCredentialWrong = &Refusal{Code: InvalidGrant, Number: 50013,
		Text: "The user's federated identity credential is not valid: %s."}
)
