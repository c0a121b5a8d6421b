package observe

import (
	"log/slog"
	"regexp"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/redact"
)

// userName matches a sign-in name or an email address, which the service quotes in some refusals.
// A failed request's error quotes its URL, where the "@" may be escaped.
var userName = regexp.MustCompile(`[^\s"(<\[]+(@|%40)[^\s"')>\],;:]+`)

// ReasonAttr is a log line's "reason", which is the same as in err's event.
func ReasonAttr(err error) slog.Attr { return slog.String("reason", string(fault.ReasonOf(err))) }

// ErrorAttr is a log line's "error", with any user name in it hidden.
func ErrorAttr(err error) slog.Attr {
	if err == nil {
		return slog.Any("error", nil)
	}
	text := err.Error()
	if !userName.MatchString(text) {
		return slog.Any("error", err)
	}
	return slog.String("error", userName.ReplaceAllLiteralString(text, redact.Mark))
}
