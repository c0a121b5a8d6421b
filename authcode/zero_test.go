package authcode_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
)

func TestAClientThatNewDidNotMakeGivesErrConfig(t *testing.T) {
	for name, client := range map[string]*authcode.Client{"the client is nil": nil, "the client is zero": {}} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			_, err := client.For(entra.Account{}).Token(ctx, entra.Request{})
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.Begin(ctx, entra.SignInOptions{})
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.Complete(ctx, entra.Attempt{}, nil)
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.Resume(ctx, "token", authcode.ResumeOptions{})
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.BeginAdminConsent(ctx, authcode.AdminConsentOptions{})
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.CompleteAdminConsent(ctx, entra.Attempt{}, nil)
			assert.ErrorIs(t, err, entra.ErrConfig)
			_, err = client.SignOut(ctx, entra.Account{}, entra.SignOutOptions{})
			assert.ErrorIs(t, err, entra.ErrConfig)
		})
	}
}
