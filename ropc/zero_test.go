package ropc_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/ropc"
)

func TestAClientThatNewDidNotMakeGivesErrConfig(t *testing.T) {
	for name, client := range map[string]*ropc.Client{"the client is nil": nil, "the client is zero": {}} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			_, err := client.For(entra.Account{}).Token(ctx, entra.Request{})
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.SignIn(ctx, "user", "password", entra.Request{})
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.SignOut(ctx, entra.Account{}, entra.SignOutOptions{})
			assert.ErrorIs(t, err, entra.ErrConfig)
		})
	}
}
