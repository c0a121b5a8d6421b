package frontchannel

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
)

// MaxAge returns the seconds that opts demand in MaxAge or in Extra, whichever
// are fewer, or nil if they demand none.
func MaxAge(pkg string, opts entra.SignInOptions) (*int64, error) {
	if opts.MaxAge < 0 {
		return nil, fault.Config("%s: SignInOptions.MaxAge is negative: give a positive one, or zero to demand nothing", pkg)
	}
	var demanded []int64
	if opts.MaxAge > 0 {
		demanded = append(demanded, int64(opts.MaxAge/time.Second))
	}
	for name, values := range opts.Extra {
		if parameterName(name) != "max_age" {
			continue
		}
		for _, value := range values {
			value = strings.TrimSpace(value)
			if value == "" { // RFC 6749, section 3.1: as if it were left out
				continue
			}
			seconds, err := strconv.ParseInt(value, 10, 64)
			if err != nil || seconds < 0 {
				return nil, fault.Config("%s: max_age in Extra is %.40q, not a count of seconds: use SignInOptions.MaxAge", pkg, value)
			}
			demanded = append(demanded, seconds)
		}
	}
	if len(demanded) == 0 {
		return nil, nil
	}
	return new(slices.Min(demanded)), nil
}
