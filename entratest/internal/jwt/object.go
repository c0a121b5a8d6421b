package jwt

import (
	"encoding/json"
	"time"
)

// Seconds rounds up, so that a short time never reads as none.
func Seconds(d time.Duration) int64 { return int64((d + time.Second - 1) / time.Second) }

// Object is a JSON object: a reply, or a token's header or claims.
type Object = map[string]any

// Overlay copies changes into o, where nil removes a member.
func Overlay(o, changes Object) {
	for name, v := range changes {
		if v == nil {
			delete(o, name)
		} else {
			o[name] = v
		}
	}
}

// SetIf sets a member unless the value is empty.
func SetIf[V string | []string](o Object, name string, v V) {
	if len(v) > 0 {
		o[name] = v
	}
}

// StringList reads a JSON string or an array of them.
type StringList []string

// UnmarshalJSON takes either form.
func (l *StringList) UnmarshalJSON(b []byte) error {
	var one string
	if json.Unmarshal(b, &one) == nil {
		*l = StringList{one}
		return nil
	}
	return json.Unmarshal(b, (*[]string)(l))
}
