package frontchannel

import (
	"slices"

	"github.com/entra/entra"
)

// Compact returns what an attempt remembers, less what the channel knows
// anyway. The caller must bind it to this client and redirect URI.
func (ch *Channel) Compact(attempt entra.Attempt) (Pending, error) {
	pending, err := Unpack(ch.client.Wire.Package, ch.fingerprint, attempt)
	pending.Client, pending.RedirectURI = "", ""
	if slices.Equal(pending.Scopes, ch.client.Scopes) {
		pending.Scopes = nil
	}
	return pending, err
}

// Expand undoes Compact. The attempt's clock keeps running.
func (ch *Channel) Expand(pending Pending, state string) (entra.Attempt, error) {
	pending.Client, pending.RedirectURI = ch.fingerprint, ch.RedirectURI
	if len(pending.Scopes) == 0 {
		pending.Scopes = ch.client.Scopes
	}
	return pending.pack("", state)
}
