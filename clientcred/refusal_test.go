package clientcred_test

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
)

func TestAnAppWithNoRoleIsDenied(t *testing.T) {
	fake := flowtest.NewFake()
	fake.Break(entratest.Fault{Status: 400, Body: flowtest.Capture(t, "error/app-not-assigned.json")})
	_, err := flowtest.Must(clientcred.New(fake.App(), graph)).Token(t.Context(), entra.Request{})
	require.ErrorIs(t, err, entra.ErrDenied)
	assert.NotErrorIs(t, err, entra.ErrInteractionRequired)
	assert.ErrorContains(t, err, "app roles")

	answer := httptest.NewRecorder()
	obo.WriteError(answer, err)
	assert.Equal(t, http.StatusForbidden, answer.Code, "a middle tier does not ask its caller to sign in")
}

func TestAFederatedCredentialThatWasMissedOnceStillWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := flowtest.NewFake()
		fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Status: 401, Error: "invalid_client", Number: 700213})
		_, err := flowtest.Must(clientcred.New(fake.App(), graph)).Token(t.Context(), entra.Request{})
		require.NoError(t, err)
		assert.Equal(t, 2, fake.TokenRequestCount())
	})
}
