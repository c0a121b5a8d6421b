// Package agent gets the tokens of an agent identity of Microsoft Entra Agent ID.
//
// An agent has no credential. Its blueprint, an app registration, has one, and
// gets a token that serves as the agent's. [App] does that step, so an agent is
// an [entra.App] like any other. It can act in three ways:
//
//	as itself            give the App to clientcred.New
//	for a user           give the App to obo.New
//	as its own user      give the App to [User]
//
// A user's token has the blueprint as its audience, so give verify.New the
// blueprint, and obo.New the agent. An agent cannot sign anybody in.
//
// An API tells its callers apart with [entra.Identity.IsAgent] and
// [entra.Identity.IsAgentUser].
package agent
