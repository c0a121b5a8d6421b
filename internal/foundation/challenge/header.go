package challenge

import (
	"encoding/json"
	"iter"
	"strings"
)

const (
	spaces     = " \t"
	separators = " \t,"
)

// headerPart is a parameter, or a bare word such as the name of a scheme.
type headerPart struct {
	name, value string // a parameter's name is in lower case
	isParam     bool
	afterComma  bool
	offset      int // in the header, of the separators before the part
}

// parts splits one WWW-Authenticate header in linear time. The grammar is that
// of RFC 9110, section 11.6.1, widened to what Microsoft's services and samples
// send: raw JSON, unquoted URLs and sentences, and parameters with no comma
// between them.
func parts(line string) iter.Seq[headerPart] {
	return func(yield func(headerPart) bool) {
		rest := line
		for {
			part := headerPart{offset: len(line) - len(rest)}
			rest, part.afterComma = cutSeparators(rest)
			if rest == "" {
				return
			}
			if rest[0] == '"' { // quoted text that belongs to no parameter
				_, rest = cutQuoted(rest)
				continue
			}
			part.name, rest, part.isParam = cutName(rest)
			if part.isParam {
				part.name = strings.ToLower(part.name)
				part.value, rest = cutValue(rest, part.name == "claims")
			}
			if !yield(part) {
				return
			}
		}
	}
}

// cutSeparators cuts the spaces and commas that s starts with.
func cutSeparators(s string) (rest string, hadComma bool) {
	rest = strings.TrimLeft(s, separators)
	return rest, strings.Contains(s[:len(s)-len(rest)], ",")
}

// cutName cuts a scheme, or a parameter's name with its equals sign.
func cutName(s string) (name, rest string, isParam bool) {
	end := strings.IndexAny(s, separators+`="`)
	if end < 0 {
		return s, "", false
	}
	value, isParam := strings.CutPrefix(strings.TrimLeft(s[end:], spaces), "=")
	if !isParam {
		return s[:end], s[end:], false
	}
	return s[:end], strings.TrimLeft(value, spaces), true
}

// cutValue cuts a parameter's value. Raw JSON may stand in quotes without its
// own quotes being escaped, so only a JSON decoder can find its end.
func cutValue(s string, maybeJSON bool) (value, rest string) {
	inner, quoted := strings.CutPrefix(s, `"`)
	members, isObject := strings.CutPrefix(inner, "{")
	escaped := strings.HasPrefix(strings.TrimLeft(members, spaces), `\`)
	switch {
	case maybeJSON && isObject && !escaped:
		var object json.RawMessage
		if json.NewDecoder(strings.NewReader(inner)).Decode(&object) != nil {
			return "", "" // nothing tells where broken JSON ends
		}
		return string(object), strings.TrimPrefix(inner[len(object):], `"`)
	case quoted:
		return cutQuoted(s)
	}
	return cutUnquoted(s)
}

// cutQuoted cuts the quoted string that s starts with. One that never ends is empty.
func cutQuoted(s string) (value, rest string) {
	var text strings.Builder
	for i := 1; i < len(s); i++ {
		if s[i] == '"' {
			return text.String(), s[i+1:]
		}
		if s[i] == '\\' && i+1 < len(s) {
			i++
		}
		text.WriteByte(s[i])
	}
	return "", ""
}

// cutUnquoted cuts a word, which ends at a comma, or a sentence, which has
// commas of its own and so ends only at the next parameter or challenge.
func cutUnquoted(s string) (value, rest string) {
	rest = s
	for words := 1; ; words++ {
		end := strings.IndexAny(rest, separators)
		if end < 0 {
			return s, ""
		}
		rest = rest[end:]
		next, hadComma := cutSeparators(rest)
		_, afterName, nextIsParam := cutName(next)
		// A new challenge starts with its scheme and then a parameter.
		_, _, paramFollows := cutName(strings.TrimLeft(afterName, spaces))
		endsWord := hadComma && words == 1
		startsChallenge := hadComma && paramFollows
		if next == "" || nextIsParam || endsWord || startsChallenge {
			return s[:len(s)-len(rest)], rest
		}
		rest = next
	}
}
