package ropc_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/ropc"
)

func TestAnUnknownUserIsABadPasswordOnlyWhenOneWasSent(t *testing.T) {
	fake := flowtest.NewFake()
	client := flowtest.Must(ropc.New(fake.App(), userRead))
	account := flowtest.Must(signIn(t, client, fake.User())).Account
	fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Status: 400, Body: flowtest.Capture(t, "error/obo-user-not-in-tenant.json")})

	_, err := signIn(t, client, fake.User())
	assert.Equal(t, []error{entra.ErrBadPassword}, kinds(err))
	_, err = client.For(account).Token(t.Context(), entra.Request{ForceRefresh: true})
	assert.Equal(t, []error{entra.ErrDenied}, kinds(err))
}

func TestAPasswordIsNotSentAgainForAMissedFederatedCredential(t *testing.T) {
	fake := flowtest.NewFake()
	fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Status: 401, Error: "invalid_client", Number: 700213})
	_, err := signIn(t, flowtest.Must(ropc.New(fake.App(), userRead)), fake.User())
	assert.ErrorIs(t, err, entra.ErrInvalidClient)
	assert.Equal(t, 1, fake.TokenRequestCount())
}
