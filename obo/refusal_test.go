package obo_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
)

func TestACallerWhoIsNotInTheTenantIsDenied(t *testing.T) {
	w := setUp(t)
	w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Status: 400, Body: flowtest.Capture(t, "error/obo-user-not-in-tenant.json")})
	_, err := w.try(w.assertion(minted{}), plain)
	assert.Equal(t, "AADSTS50034", flowtest.Failure(t, err, entra.ErrDenied).ServiceCode)
	assert.NotErrorIs(t, err, entra.ErrBadPassword)
	assert.NotContains(t, err.Error(), "password")

	answer := httptest.NewRecorder()
	obo.WriteError(answer, err)
	assert.Equal(t, http.StatusForbidden, answer.Code)
}
