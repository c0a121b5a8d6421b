package cache

import (
	"bytes"
	"encoding/json"
	"errors"
	"unique"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authheader"
	"github.com/entra/entra/internal/seal"
)

// A stored record is magic, a version byte, a byte that says whether it is
// sealed, and JSON. docs/cache.md describes it, and testdata pins it. An older
// release drops members that it does not know, so adding one needs a new version.
const (
	magic   = "entra"
	version = 1

	markSealed = 'S'
	markPlain  = 'P'

	// SealPurpose separates the cache's use of a key from any other.
	SealPurpose = "entra cache record"
)

var (
	errNewer   = errors.New("a newer release wrote it")
	errDamaged = errors.New("it is not a record of this cache")
)

// storedRecord is a record as JSON. Users' Stores hold the names of its members, and
// those of the types below, so none may change.
type storedRecord struct {
	Key       string        `json:"key"`
	Epoch     instant       `json:"epoch,omitempty"`
	Ends      instant       `json:"ends,omitempty"`
	SignedOut bool          `json:"signed_out,omitempty"`
	SignIn    *storedSignIn `json:"grant,omitempty"`
	Tokens    []storedToken `json:"tokens,omitempty"`
	Leases    []storedLease `json:"leases,omitempty"`
}

// storedSignIn is a signInState as JSON.
type storedSignIn struct {
	Account      string   `json:"account,omitempty"`
	Tenant       string   `json:"tenant,omitempty"`
	Username     string   `json:"username,omitempty"`
	Name         string   `json:"name,omitempty"`
	Policy       string   `json:"policy,omitempty"`
	Person       string   `json:"person,omitempty"`
	Home         bool     `json:"home,omitempty"`
	LogoutHint   string   `json:"logout_hint,omitempty"`
	IDToken      string   `json:"id_token,omitempty"`
	Sessions     []string `json:"sessions,omitempty"`
	RefreshToken string   `json:"refresh_token,omitempty"`
	Rotated      instant  `json:"rotated"`
	Until        instant  `json:"until"`
	Outlive      instant  `json:"outlive,omitempty"`
}

// storedToken is a cachedToken as JSON.
type storedToken struct {
	Variant     string  `json:"variant"`
	AccessToken string  `json:"access_token"`
	Scope       string  `json:"scope,omitempty"`
	Tenant      string  `json:"tenant,omitempty"`
	Issued      instant `json:"issued"`
	RefreshAt   instant `json:"refresh_at"`
	Expiry      instant `json:"expiry"`
}

// storedLease is a lease as JSON.
type storedLease struct {
	Name   string  `json:"name,omitempty"`
	Holder string  `json:"holder"`
	Until  instant `json:"until"`
}

func marshal(key string, r *record) ([]byte, error) {
	encoded := storedRecord{Key: key, Epoch: r.epoch, Ends: r.ends, SignedOut: r.signedOut}
	if signIn := r.signIn; signIn != nil {
		encoded.SignIn = &storedSignIn{
			Account: signIn.Account.ID, Tenant: signIn.Account.TenantID, Username: signIn.Account.Username,
			Name: signIn.Account.Name, Policy: signIn.Account.Policy,
			Person: signIn.Person, Home: signIn.HasHomeAccountID, LogoutHint: signIn.LogoutHint, IDToken: signIn.IDToken, Sessions: signIn.Sessions,
			RefreshToken: signIn.refreshToken, Rotated: signIn.rotatedAt, Until: signIn.until, Outlive: signIn.replacedUntil,
		}
	}
	for _, t := range r.tokens {
		encoded.Tokens = append(encoded.Tokens, storedToken{
			Variant: t.variant.Value(), AccessToken: t.header.Token(), Scope: t.scope.Value(), Tenant: t.tenantID.Value(),
			Issued: t.issued, RefreshAt: t.refreshAt, Expiry: instantOf(t.expiry),
		})
	}
	for _, l := range r.leases {
		encoded.Leases = append(encoded.Leases, storedLease{l.name, l.holder, l.until})
	}
	return json.Marshal(encoded)
}

func unmarshal(key string, data []byte) (record, error) {
	var encoded storedRecord
	if err := json.Unmarshal(data, &encoded); err != nil {
		return record{}, errDamaged
	}
	if encoded.Key != key { // it was copied from another owner's key
		return record{}, errDamaged
	}
	if len(encoded.Tokens) > maxTokens {
		return record{}, errDamaged
	}
	r := record{epoch: encoded.Epoch, ends: encoded.Ends, signedOut: encoded.SignedOut}
	if encoded.SignedOut {
		return r, nil
	}
	if signIn := encoded.SignIn; signIn != nil {
		account := entra.Account{
			ID: signIn.Account, TenantID: signIn.Tenant, Username: signIn.Username,
			Name: signIn.Name, Policy: signIn.Policy,
		}
		r.signIn = &signInState{
			SignIn: SignIn{
				Account: account, Person: signIn.Person, HasHomeAccountID: signIn.Home,
				LogoutHint: signIn.LogoutHint, IDToken: signIn.IDToken, Sessions: signIn.Sessions,
			},
			refreshToken: signIn.RefreshToken, rotatedAt: signIn.Rotated, until: signIn.Until, replacedUntil: signIn.Outlive,
		}
	}
	for _, t := range encoded.Tokens {
		if t.AccessToken == "" {
			return record{}, errDamaged
		}
		r.put(cachedToken{
			variant: unique.Make(t.Variant), scope: unique.Make(t.Scope), tenantID: unique.Make(t.Tenant),
			header: authheader.Of(t.AccessToken), issued: t.Issued, refreshAt: t.RefreshAt, expiry: t.Expiry.time(),
		})
	}
	for _, l := range encoded.Leases {
		r.leases = append(r.leases, lease{l.Name, l.Holder, l.Until})
	}
	return r, nil
}

func header(keys *seal.Keys) []byte {
	if keys == nil {
		return append([]byte(magic), version, markPlain)
	}
	return append([]byte(magic), version, markSealed)
}

// wrap seals a record's JSON, bound to its header and to its key in the Store.
func wrap(keys *seal.Keys, key string, plain []byte) ([]byte, error) {
	if keys == nil {
		return append(header(keys), plain...), nil
	}
	sealed, err := keys.Seal(plain, append(header(keys), key...))
	return append(header(keys), sealed...), err
}

// unwrap undoes wrap. A cache with keys never opens a plain record, which
// anyone who can write to the Store could have made.
func unwrap(keys *seal.Keys, key string, value []byte) (plain []byte, oldKey bool, err error) {
	rest, hasMagic := bytes.CutPrefix(value, []byte(magic))
	hasVersion := hasMagic && len(rest) > 0
	if hasVersion && rest[0] > version {
		return nil, false, errNewer
	}
	body, ok := bytes.CutPrefix(value, header(keys))
	switch {
	case !ok:
		return nil, false, errDamaged
	case keys == nil:
		return body, false, nil
	}
	return keys.Open(body, append(header(keys), key...))
}
