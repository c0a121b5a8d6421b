package claims

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/tidwall/gjson"
)

// reader reads the claims that decide whether a token passes, each of which
// must have the right type and must not be repeated. A text may be repeated with
// the same value.
type reader struct {
	name  string
	value gjson.Result
	err   error
}

func (r *reader) check(wellFormed, repeated bool) {
	malformed := !wellFormed && r.value.Type != gjson.Null // null counts as absent
	if malformed || repeated {
		r.err = fmt.Errorf("its %q claim is malformed or repeated", r.name)
	}
}

func (r *reader) text(into *string) {
	conflicts := *into != "" && *into != r.value.Str
	r.check(r.value.Type == gjson.String, conflicts)
	*into = r.value.Str
}

// textOf is text for a claim that only some issuers define. From the others, a
// value that is not text reads as absent.
func (r *reader) textOf(defined bool, into *string) {
	if defined || r.value.Type == gjson.String {
		r.text(into)
	}
}

func (r *reader) list(into *[]string) {
	list, ok := stringsOf(r.value)
	r.check(ok, *into != nil)
	*into = list
}

// year9999 is the last second that a claim may name.
const year9999 = 253402300799

// latest reads a time without ever failing, as the ID token of a stored session
// must open whatever its iat is. Of several times it keeps the latest.
func (r *reader) latest(into *time.Time) {
	if r.value.Type != gjson.Number {
		return
	}
	seconds := min(max(r.value.Num, 0), year9999)
	if t := time.Unix(int64(seconds), 0); t.After(*into) {
		*into = t
	}
}

func (r *reader) time(into *time.Time) {
	ok := r.value.Type == gjson.Number && math.Abs(r.value.Num) <= year9999
	r.check(ok, !into.IsZero())
	if ok {
		*into = time.Unix(int64(r.value.Num), 0)
	}
}

// stringsOf reads a string, or an array of nothing but strings.
func stringsOf(value gjson.Result) ([]string, bool) {
	if value.Type == gjson.String {
		return []string{value.Str}, true
	}
	if !value.IsArray() {
		return nil, false
	}
	var list []string
	for _, item := range value.ForEach {
		if item.Type != gjson.String {
			return nil, false
		}
		list = append(list, item.Str)
	}
	return list, true
}

// first reads a string, or the first item of an array.
func first(value gjson.Result) string {
	if value.IsArray() {
		return value.Get("0").Str
	}
	return value.Str
}

// namesEvent reports whether value is the events claim of RFC 8417, an object
// whose names are URIs, and not another claim of that name.
func namesEvent(value gjson.Result) bool {
	for name := range value.ForEach {
		if strings.Contains(name.Str, ":") {
			return true
		}
	}
	return false
}
