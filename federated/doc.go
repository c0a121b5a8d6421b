// Package federated proves an app's identity with a token from another issuer,
// so that the app holds no secret. Each function returns an [entra.Credential]
// for any confidential flow. The app's registration must trust the issuer, under
// Certificates & secrets, Federated credentials.
//
// [From] is for a managed identity, and [GitHubActions] and [AzurePipelines] for
// a CI job. For Kubernetes workload identity, use [entra.AssertionFile].
//
// # Clouds
//
// The token's audience is api://AzureADTokenExchange, with USGov or China added
// in those clouds. The token endpoint's host tells the cloud, and a custom domain
// counts as the public one. For any other audience, use [entra.Assertion].
//
// # Errors
//
// A failure to get the token is the app's, and never a user's. It is
// [entra.ErrUnavailable], [entra.ErrInvalidClient], [entra.ErrInvalidResponse] or
// [entra.ErrConfig], and it ends no session.
package federated
