// Package authz holds rules about a caller whose token has been verified. One
// set of rules serves APIs, web sites and other transports.
//
//	rule := authz.Any(authz.Scope("Orders.Read"), authz.Role("Orders.ReadAll"))
//
// Give a rule to verify.Authorize in an API, or to webapp.Site.Authorize in a
// site. Elsewhere, such as in a gRPC interceptor, call [Rule.Check]. Package
// groups makes rules about group membership, and any function of the right
// type is a rule of your own.
//
// Everything fails closed. Nobody passes a nil rule, an empty list or an empty
// name, and an Identity that did not come from a verified token passes no rule.
//
// A rule's error is one of three kinds:
//
//   - [entra.ErrDenied]: the caller may not. An API answers 403.
//   - [entra.ErrInteractionRequired], with Error.Claims: the user may after a
//     step-up. An API answers with a claims challenge, and a site signs in again.
//   - [entra.ErrUnavailable]: the rule could not decide. The answer is 503.
//
// Any other error is answered as obo.WriteError or webapp.Site.Challenge would.
// The error's text says what was wanted and what the caller holds. It goes to
// the log, and never to the caller.
package authz
