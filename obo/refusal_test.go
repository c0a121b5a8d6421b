package obo_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/obo"
)

func recordedRefusal(t *testing.T, name string) string {
	dir := os.Getenv("ENTRA_CAPTURES")
	if dir == "" {
		t.Skip("ENTRA_CAPTURES is not set")
	}
	return string(must(os.ReadFile(filepath.Join(dir, "error", name))))
}

func TestACallerWhoIsNotInTheTenantIsDenied(t *testing.T) {
	w := setUp(t)
	w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Status: 400, Body: recordedRefusal(t, "obo-user-not-in-tenant.json")})
	_, err := w.try(w.assertion(minted{}), plain)
	assert.Equal(t, "AADSTS50034", failure(t, err, entra.ErrDenied).ServiceCode)
	assert.NotErrorIs(t, err, entra.ErrBadPassword)
	assert.NotContains(t, err.Error(), "password")

	answer := httptest.NewRecorder()
	obo.WriteError(answer, err)
	assert.Equal(t, http.StatusForbidden, answer.Code)
}
