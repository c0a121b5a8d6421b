// Package azcred makes an [entra.Source] a credential for the Azure SDK. Use it
// to call Storage, Key Vault or Resource Manager as a signed-in user, on behalf
// of a caller, or as the app.
//
// [Source] goes the other way. It makes a credential of the SDK, such as that of
// the Azure CLI, an [entra.Source].
//
// # One client for each user
//
// An SDK client keeps the token that it was given, and goes on using it until
// it expires or is refused, after a sign-out too. So make a Credential and an
// SDK client for each user, and drop them with the request or the session.
//
// # Tenants
//
// Some clients, such as Key Vault's, ask for the tenant that the service names
// in its challenge, and it becomes [entra.Request.Tenant]. If the service's
// address can come from a stranger, set [entra.App.AllowTenant].
//
// # Claims challenges
//
// The SDK answers a 401 whose error is insufficient_claims by asking for a
// token with those claims. If that needs the user, the call fails with an
// [*entra.Error] that is [entra.ErrInteractionRequired]. Other forms of
// challenge come back as an azcore.ResponseError: pass the header of its
// RawResponse to [entra.ParseChallenge].
//
// # Continuous access evaluation
//
// To opt in, put "cp1" in [entra.App.Capabilities]. An SDK client whose
// EnableCAE is false cannot answer the challenge for a revoked token, so its
// tokens are asked for without "cp1", and cached apart. A sign-in always sends
// "cp1", so a user's token without it needs a refresh token.
package azcred
