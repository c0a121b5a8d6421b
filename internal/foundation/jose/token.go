// Package jose is the library's only contact with jwx, whose v2 is deprecated:
// a move to a later version changes this package alone.
package jose

import (
	"encoding/base64"
	"errors"
	"strings"

	"github.com/tidwall/gjson"
)

// Limits on a token.
const (
	MaxToken = 256 << 10
	MaxDepth = 32 // of nested JSON
)

var errNotJWT = errors.New("it is not a JWT")

// segment is the encoding of each of a token's three parts.
var segment = base64.RawURLEncoding.Strict()

// Header is the protected header of a token. None of it is trusted: it only
// chooses among the authority's keys and the allowed algorithms.
type Header struct {
	Algorithm string
	KeyID     string // kid, or else x5t
	Type      string
	Nonce     string // Power Pages puts it here, as does Microsoft Graph
}

// Token is a JWS in compact form, split but not verified.
type Token struct {
	Header  Header
	Payload string // a JSON object

	signed    string
	signature []byte
}

// Split takes a token apart. Its errors quote nothing of the token.
func Split(raw string) (Token, error) {
	if len(raw) > MaxToken {
		return Token{}, errors.New("it is over 256 KiB")
	}
	header, rest, _ := strings.Cut(raw, ".")
	payload, signature, ok := strings.Cut(rest, ".")
	if !ok {
		return Token{}, errNotJWT
	}
	// The base64 decoder skips line breaks, which would give one token many spellings.
	if strings.Contains(raw, "\n") || strings.Contains(raw, "\r") {
		return Token{}, errNotJWT
	}
	t := Token{signed: raw[:len(header)+1+len(payload)]}
	var err error
	if t.signature, err = segment.DecodeString(signature); err != nil {
		return Token{}, errNotJWT
	}
	if t.Header, err = parseHeader(header); err != nil {
		return Token{}, err
	}
	t.Payload, err = decodeObject(payload)
	return t, err
}

func parseHeader(encoded string) (Header, error) {
	text, err := decodeObject(encoded)
	if err != nil {
		return Header{}, err
	}
	var h Header
	var thumbprint string
	for name, value := range gjson.Parse(text).ForEach {
		switch name.Str {
		case "alg":
			h.Algorithm = value.Str
		case "kid":
			h.KeyID = value.Str
		case "x5t":
			thumbprint = value.Str
		case "typ":
			if value.Type != gjson.String && value.Type != gjson.Null { // or it would read as a token with no typ
				return Header{}, errors.New("its type is not text")
			}
			h.Type = value.Str
		case "nonce":
			h.Nonce = value.Str
		case "crit", "b64": // RFC 7515, section 4.1.11
			return Header{}, errors.New("its header demands an extension")
		}
	}
	if h.KeyID == "" {
		h.KeyID = thumbprint
	}
	return h, nil
}

func decodeObject(encoded string) (string, error) {
	data, err := segment.AppendDecode(make([]byte, 0, 2048), []byte(encoded)) // most fit on the stack
	if err != nil {
		return "", errNotJWT
	}
	text := strings.TrimSpace(string(data))
	if TooDeep(text) {
		return "", errors.New("its JSON is nested too deeply")
	}
	if !strings.HasPrefix(text, "{") || !gjson.Valid(text) {
		return "", errNotJWT
	}
	return text, nil
}

// TooDeep reports whether JSON text nests beyond MaxDepth.
func TooDeep(text string) bool {
	if strings.Count(text, "{")+strings.Count(text, "[") <= MaxDepth {
		return false
	}
	depth, quoted := 0, false
	for i := 0; i < len(text); i++ {
		c := text[i]
		switch {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted: // brackets in a string do not nest
		case c == '{' || c == '[':
			depth++
			if depth > MaxDepth {
				return true
			}
		case c == '}' || c == ']':
			depth--
		}
	}
	return false
}
