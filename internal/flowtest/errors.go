package flowtest

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
)

// Details requires that err is an [entra.Error], and returns it as one.
func Details(t testing.TB, err error) *entra.Error {
	t.Helper()
	var details *entra.Error
	require.ErrorAs(t, err, &details)
	return details
}

// Failure requires that err is of a kind, and returns its details.
func Failure(t testing.TB, err, kind error) *entra.Error {
	t.Helper()
	require.ErrorIs(t, err, kind)
	return Details(t, err)
}

var kinds = []struct {
	name string
	err  error
}{
	{"interaction", entra.ErrInteractionRequired},
	{"consent", entra.ErrConsentRequired},
	{"canceled", entra.ErrCanceled},
	{"reset", entra.ErrPasswordReset},
	{"password", entra.ErrBadPassword},
	{"denied", entra.ErrDenied},
	{"expired", entra.ErrExpired},
	{"client", entra.ErrInvalidClient},
	{"unavailable", entra.ErrUnavailable},
	{"response", entra.ErrInvalidResponse},
	{"token", entra.ErrInvalidToken},
	{"config", entra.ErrConfig},
}

// Kinds names the kinds that err matches, except the ignored ones, as in "interaction consent".
func Kinds(err error, ignored ...error) string {
	var names []string
	for _, kind := range kinds {
		if errors.Is(err, kind.err) && !slices.Contains(ignored, kind.err) {
			names = append(names, kind.name)
		}
	}
	return strings.Join(names, " ")
}
