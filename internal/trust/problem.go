package trust

import (
	"fmt"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
)

// Problem is what is wrong with a token. A check that finds none returns nil.
type Problem struct {
	reason entra.Reason
	text   string // completes "the token is refused, as"
}

// Problemf returns a problem whose text is formatted as by fmt.Sprintf.
func Problemf(reason entra.Reason, format string, args ...any) *Problem {
	return &Problem{reason, fmt.Sprintf(format, args...)}
}

// Err is the error with which pkg refuses the token.
func (p *Problem) Err(pkg string) error {
	return fault.New(fault.Because(entra.ErrInvalidToken, p.reason), "%s: the token is refused, as %s", pkg, p.text)
}

// Invalid is the error of a token that failed a check.
func Invalid(pkg string, reason entra.Reason, format string, args ...any) error {
	return Problemf(reason, format, args...).Err(pkg)
}

func (v *Verifier) invalid(reason entra.Reason, format string, args ...any) error {
	return Invalid(v.wire.Package, reason, format, args...)
}
