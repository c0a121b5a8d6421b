package simulation

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"time"
)

// A signer makes the service's ID tokens. All runs share one, since RSA costs
// more than the rest of a run.
type signer struct {
	key           *rsa.PrivateKey
	accountTokens [ownersOfKind]string // they have no nonce, so they serve every sign-in
}

func newSigner() (*signer, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return nil, err
	}
	s := &signer{key: key}
	for user := range s.accountTokens {
		s.accountTokens[user], err = s.idToken(user, "", "")
		if err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *signer) keySet() string {
	return fmt.Sprintf(`{"keys":[{"kty":"RSA","kid":"1","e":"AQAB","n":%q}]}`, encode(string(s.key.N.Bytes())))
}

func (s *signer) idToken(user int, sid, nonce string) (string, error) {
	signed := jwtBody(user, 24*time.Hour, fmt.Sprintf(`"sid":%q,"nonce":%q`, sid, nonce))
	digest := sha256.Sum256([]byte(signed))
	signature, err := rsa.SignPKCS1v15(nil, s.key, crypto.SHA256, digest[:])
	return signed + "." + encode(string(signature)), err
}

// newAssertion returns a caller's access token. Only the service would check
// its signature, and this one knows each assertion by heart.
func newAssertion(user int, id string, expiry moment) string {
	return jwtBody(user, expiry, fmt.Sprintf(`"scp":"access","uti":%q`, id)) + "." + encode("unsigned")
}

func jwtBody(user int, expiry moment, more string) string {
	claims := fmt.Sprintf(`{"iss":%q,"aud":%q,"tid":%q,"oid":%[4]q,"sub":%[4]q,"ver":"2.0","iat":%d,"exp":%d,%s}`,
		issuer, clientID, homeTenant, objectID(user), origin.Unix(), origin.Add(expiry).Unix(), more)
	return encode(`{"alg":"RS256","kid":"1","typ":"JWT"}`) + "." + encode(claims)
}

func encode(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
