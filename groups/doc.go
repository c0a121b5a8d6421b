// Package groups says which groups a caller is in, also when there are too many
// for the token. It serves users, guests and apps, in APIs and in sites.
//
//	client, err := groups.New(app, groups.Config{})
//	staff := client.Rule("5b1f0c52-7d0e-4f6b-9a51-3c2e8d7a4b10")
//
// Name a group by its object ID, in any case.
//
// # Where answers come from
//
// A token whose groups claim holds GUIDs gives the answer, and nothing is sent.
// For a site, that answer is as old as the session. For any other token the
// client asks Microsoft Graph's checkMemberGroups, in the caller's tenant:
//
//	The caller       Graph is asked                 The app needs
//	a user of an API on behalf of the user          delegated User.Read
//	a user of a site with the session's own token   delegated User.Read
//	an app           as this app                    application Application.Read.All
//
// For a site, pass the request's context and the Identity of its webapp.User.
// The two can disagree: Graph counts nested groups, and a registration can
// limit the claim to the groups that are assigned to the app. An address in a
// token is never called, and a redirect is never followed.
//
// A tenant's administrator decides what its tokens claim. In an app that serves
// several tenants, check the caller's tenant as well as the group.
//
// # Limits
//
// Graph's answers are kept for five minutes, 100,000 at most, each for one
// tenant, caller and group. A request names 20 groups. A client has one under
// way for each caller and 32 in all, and lets 4,096 callers wait, for 20
// seconds. A failure is repeated for five seconds with no request. After a
// Retry-After, nothing is sent for that tenant until the time has passed.
//
// # Errors
//
// A failure is never "not a member".
//
//   - [entra.ErrUnavailable]: Graph or the token service gave no usable answer.
//     If the app lacks a permission, the text names it.
//   - [entra.ErrInteractionRequired]: the user must consent, or sign in with claims.
//   - [entra.ErrInvalidToken]: the caller's token cannot be exchanged.
//   - [entra.ErrDenied]: the caller can have no groups. It is a personal account, or
//     is of B2C, a portal or a standard provider, or has no verified claims.
//   - [entra.ErrConfig]: the app cannot ask Graph, as when it has no credential.
package groups
