// Package verify checks the tokens that callers send to your API.
//
// Wrap your handler in [Verifier.Middleware], add [RequireScope] or
// [Authorize], and read the caller with [FromContext]. A token passes if the
// authority signed it, for this API, in a tenant that the app serves, with some
// permission, and it has not expired. Both v1 and v2 tokens pass, and signing
// keys roll over by themselves. Store a user's data under [entra.Identity.UserKey].
//
// Keys are fetched hourly. Once they are over two hours old, as after an idle
// time, callers wait up to five seconds for new ones. In an outage the last keys
// serve for seven days, and after that the error is [entra.ErrUnavailable].
//
// Config.OnError writes refusals in your own format, and [Verifier.Refusal]
// serves gRPC. An MCP server sets Config.Resource and Config.Scopes.
//
// Only an API can verify its own tokens. Those for Microsoft Graph, or any
// other API, are opaque.
package verify
