// Package devicecode signs a user in on another device: the program shows a
// short code, and the person enters it in any browser. Use it where no browser
// can reach the program, as over SSH or in a container. Elsewhere prefer package
// loopback: anyone can send a victim a code to enter, so many tenants block this flow.
//
// The [Client] is an [entra.Source]. Its first call shows a code, and later
// calls are silent. With a cache that has a Store, such as filestore.Desktop,
// so are later runs. A client has one user at a time, so it is not for servers.
//
// It serves Entra ID and External ID, where the registration must have "Allow
// public client flows" on and App.Credential is never sent, and standard
// providers (RFC 8628) that return an ID token, which do get the credential.
// At External ID the code's URL is the tenant's own page, as local accounts
// cannot use the one that the service names. B2C has no such flow.
//
// # Errors
//
// [entra.ErrCanceled] means that the person declined, and [entra.ErrExpired]
// that the code ran out. When the caller's context ends, the error is that
// context's. An outage or throttling does not end the wait.
package devicecode
