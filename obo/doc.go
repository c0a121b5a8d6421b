// Package obo lets a middle-tier API call another API as its caller: the
// on-behalf-of flow of Entra ID and External ID.
//
// Verify the caller's token with package verify, give it to [Client.For], and
// answer any failure with [WriteError], which passes a demand for MFA or consent
// back to the client that can satisfy it. [Client.StartSession] is for work that
// outlives the caller's token, and [Client.SAML] for services that take SAML.
//
// The flow needs a credential and a user. For an app's own calls use package
// clientcred. B2C does not have it, and an API with custom signing keys cannot
// be a middle tier. Never hand the downstream token back to your caller.
package obo
