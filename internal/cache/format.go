package cache

import (
	"bytes"
	"encoding/json"
	"errors"
	"unique"

	"github.com/entra/entra"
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

type storedRecord struct {
	Key       string        `json:"key"`
	Epoch     instant       `json:"epoch,omitempty"`
	Ends      instant       `json:"ends,omitempty"`
	SignedOut bool          `json:"signed_out,omitempty"`
	Grant     *storedGrant  `json:"grant,omitempty"`
	Tokens    []storedToken `json:"tokens,omitempty"`
	Leases    []storedLease `json:"leases,omitempty"`
}

type storedGrant struct {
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

type storedToken struct {
	Variant     string  `json:"variant"`
	AccessToken string  `json:"access_token"`
	Scope       string  `json:"scope,omitempty"`
	Tenant      string  `json:"tenant,omitempty"`
	Issued      instant `json:"issued"`
	RefreshAt   instant `json:"refresh_at"`
	Expiry      instant `json:"expiry"`
}

type storedLease struct {
	Name   string  `json:"name,omitempty"`
	Holder string  `json:"holder"`
	Until  instant `json:"until"`
}

func marshal(key string, r *record) ([]byte, error) {
	s := storedRecord{Key: key, Epoch: r.epoch, Ends: r.ends, SignedOut: r.signedOut}
	if g := r.grant; g != nil {
		s.Grant = &storedGrant{
			Account: g.Account.ID, Tenant: g.Account.TenantID, Username: g.Account.Username, Name: g.Account.Name, Policy: g.Account.Policy,
			Person: g.Person, Home: g.Home, LogoutHint: g.LogoutHint, IDToken: g.IDToken, Sessions: g.Sessions,
			RefreshToken: g.refreshToken, Rotated: g.rotated, Until: g.until, Outlive: g.outlive,
		}
	}
	for _, t := range r.slots {
		s.Tokens = append(s.Tokens, storedToken{t.variant.Value(), t.accessToken, t.scope.Value(), t.tenantID.Value(), t.issued, t.refreshAt, instantOf(t.expiry)})
	}
	for _, l := range r.leases {
		s.Leases = append(s.Leases, storedLease{l.name, l.holder, l.until})
	}
	return json.Marshal(s)
}

func unmarshal(key string, data []byte) (record, error) {
	var s storedRecord
	if json.Unmarshal(data, &s) != nil || s.Key != key || len(s.Tokens) > maxTokens {
		return record{}, errDamaged
	}
	r := record{epoch: s.Epoch, ends: s.Ends, signedOut: s.SignedOut}
	if s.SignedOut {
		return r, nil
	}
	if g := s.Grant; g != nil {
		account := entra.Account{ID: g.Account, TenantID: g.Tenant, Username: g.Username, Name: g.Name, Policy: g.Policy}
		r.grant = &grant{
			SignIn:       SignIn{Account: account, Person: g.Person, Home: g.Home, LogoutHint: g.LogoutHint, IDToken: g.IDToken, Sessions: g.Sessions},
			refreshToken: g.RefreshToken, rotated: g.Rotated, until: g.Until, outlive: g.Outlive,
		}
	}
	for _, t := range s.Tokens {
		if t.AccessToken == "" {
			return record{}, errDamaged
		}
		r.put(slot{
			variant: unique.Make(t.Variant), scope: unique.Make(t.Scope), tenantID: unique.Make(t.Tenant), accessToken: t.AccessToken,
			issued: t.Issued, refreshAt: t.RefreshAt, expiry: t.Expiry.time(),
		})
	}
	for _, l := range s.Leases {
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
func unwrap(keys *seal.Keys, key string, value []byte) (plain []byte, stale bool, err error) {
	if rest, ok := bytes.CutPrefix(value, []byte(magic)); ok && len(rest) > 0 && rest[0] > version {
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
