package implicit_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/implicit"
)

func TestAClientThatNewDidNotMakeGivesErrConfig(t *testing.T) {
	for name, client := range map[string]*implicit.Client{"the client is nil": nil, "the client is zero": {}} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			_, err := client.For(entra.Account{}).Token(ctx, entra.Request{})
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.Begin(ctx, entra.SignInOptions{})
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.Renew(ctx, entra.SignInOptions{})
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.Complete(ctx, entra.Attempt{}, nil)
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.SignOut(ctx, entra.Account{}, entra.SignOutOptions{})
			assert.ErrorIs(t, err, entra.ErrConfig)
		})
	}
}
