package wire

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/scope"
)

// MaxClaims is the longest claims request.
const MaxClaims = 16 << 10

type object = map[string]json.RawMessage

// Claims returns the "claims" parameter: a challenge's JSON with the app's
// capabilities merged into its access_token member. It is "" with neither.
func (c *Client) Claims(challenge string) (string, error) {
	challenge = strings.TrimSpace(challenge)
	request, accessToken, ok := readClaims(challenge)
	if !ok && challenge != "" {
		return "", fault.Config("%s: Claims is not a JSON object of at most 16 KiB: pass Error.Claims or Challenge.Claims, not base64", c.Package)
	}
	if len(c.Capabilities) == 0 {
		return challenge, nil
	}
	var capabilities struct {
		Values []string `json:"values"`
	}
	_ = json.Unmarshal(accessToken["xms_cc"], &capabilities) // usually absent
	capabilities.Values = scope.Clean(c.Capabilities, capabilities.Values)
	accessToken, err := withMember(accessToken, "xms_cc", capabilities)
	if err != nil {
		return "", c.cannotMerge(err)
	}
	request, err = withMember(request, "access_token", accessToken)
	if err != nil {
		return "", c.cannotMerge(err)
	}
	merged, err := json.Marshal(request)
	return string(merged), err
}

func (c *Client) cannotMerge(err error) error {
	return fault.Config("%s: Claims cannot be merged with App.Capabilities: %v", c.Package, err)
}

// readClaims returns a claims request and its access_token member, which may be nil.
func readClaims(text string) (request, accessToken object, ok bool) {
	if len(text) > MaxClaims || jose.TooDeep(text) {
		return nil, nil, false
	}
	if err := json.Unmarshal([]byte(text), &request); err != nil || request == nil {
		return nil, nil, false
	}
	member := request["access_token"]
	if member == nil {
		return request, nil, true
	}
	if err := json.Unmarshal(member, &accessToken); err != nil {
		return nil, nil, false
	}
	return request, accessToken, true
}

// IsClaims reports whether text is a claims request that could be sent.
func IsClaims(text string) bool {
	_, _, ok := readClaims(text)
	return ok
}

// MergeClaims returns a claims request with the claims of both base and top.
// Where both name a claim, top's stays. If they cannot be merged, it returns top.
func MergeClaims(base, top string) string {
	if top == "" || top == base {
		return base
	}
	merged, ok := claimsByToken(base)
	if !ok || len(merged) == 0 {
		return top
	}
	added, ok := claimsByToken(top)
	if !ok {
		return top
	}
	for token, members := range added {
		if merged[token] == nil {
			merged[token] = object{}
		}
		maps.Copy(merged[token], members)
	}
	text, err := json.Marshal(merged)
	if err != nil || len(text) > MaxClaims {
		return top
	}
	return string(text)
}

// claimsByToken reads a claims request, whose members are "access_token" and the like.
func claimsByToken(text string) (request map[string]object, ok bool) {
	if jose.TooDeep(text) {
		return nil, false
	}
	err := json.Unmarshal([]byte(text), &request)
	return request, err == nil
}

// WithoutCAE returns a client that does not opt in to continuous access
// evaluation. It shares c's connections, throttles and documents.
func (c *Client) WithoutCAE() *Client {
	without := *c
	without.Capabilities = slices.DeleteFunc(slices.Clone(c.Capabilities), func(capability string) bool {
		return strings.EqualFold(capability, "cp1")
	})
	return &without
}

// withMember sets a member of o, which may be nil, and returns the object.
func withMember[T any](o object, name string, member T) (_ object, err error) {
	if o == nil {
		o = object{}
	}
	o[name], err = json.Marshal(member)
	return o, err
}
