// Package portal gets and verifies the tokens that a Power Pages site (once a
// Power Apps portal) issues to its signed-in visitors. These are the portal's
// own tokens, and have nothing to do with Entra ID.
//
// In an API that the portal's pages call, use [Client.Middleware] or
// [Client.Verify]. In a program that holds a visitor's portal cookies, use
// [Client.For]. [Client.Begin] and [Client.Complete] serve the authorize
// endpoint, which Microsoft has deprecated and current sites may lack.
//
// # Limits
//
//   - A token says who the visitor is, and grants nothing: it has no scopes,
//     roles or tenant. Identity.Subject is the ID of the visitor's contact.
//   - Signing out of the portal does not revoke a token. It passes, and is served
//     from the cache, until it expires: after 15 minutes, unless the site says otherwise.
//   - A portal publishes one key, so a new certificate ends all earlier tokens.
//     The key is fetched hourly, and when a signature fails. If that fetch finds
//     no new key, failing signatures cause no other for five minutes. In an
//     outage the last key serves for seven days.
//   - Microsoft does not document the issuer of a site with a custom domain: see
//     [Config.Issuer].
package portal
