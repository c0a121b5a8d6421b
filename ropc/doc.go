// Package ropc signs users in with a user name and a password. Avoid it: use
// package loopback or devicecode in a desktop or command-line program, webapp
// or authcode in a web app, and clientcred where no person is present.
//
// The app sees the password, and the flow cannot show a page. So it fails for
// users who need multifactor authentication or have not consented yet, and for
// personal, passwordless and most federated accounts. What is left for it is
// test accounts, and old programs on their way to another flow.
//
// # Services
//
//   - Entra ID: the authority is a tenant or "organizations".
//   - B2C: the authority names a password policy, the account is local, and the
//     registration allows implicit access tokens. B2C does not check the app's secret.
//   - A standard provider: it must return an ID token.
//   - External ID: the account is local. Microsoft does not list the flow as
//     supported there, so the service may refuse it.
//
// # Errors
//
// [entra.ErrBadPassword] means ask again, and [entra.ErrDenied] that the
// account is locked or disabled. [entra.ErrConsentRequired], and any other
// [entra.ErrInteractionRequired] such as a demand for multifactor
// authentication, need a flow with a browser.
package ropc
