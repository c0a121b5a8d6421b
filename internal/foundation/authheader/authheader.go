// Package authheader holds an access token in the form in which it is sent, so
// that sending a cached token does not copy it.
package authheader

import "context"

const prefix = "Bearer "

// Value is the value of an Authorization header, as Of makes it. It is empty for no token.
type Value string

// Of returns the header that sends token.
func Of(token string) Value {
	if token == "" {
		return ""
	}
	return Value(prefix + token)
}

// Token returns the access token, which shares the memory of v.
func (v Value) Token() string {
	if v == "" {
		return ""
	}
	return string(v[len(prefix):])
}

// Source is an entra.Source that can give its token as a header. Authorization
// does all that Token does for a Request with only these scopes, and it neither
// changes nor keeps them.
//
// Only unexported types may implement it. A user's type that embedded an exported
// one would inherit the method, and its own Token would be passed over.
type Source interface {
	Authorization(ctx context.Context, scopes []string) (Value, error)
}
