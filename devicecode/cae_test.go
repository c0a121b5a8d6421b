package devicecode_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/devicecode"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/source"
)

func TestTheTokenAfterAnInteractionCanBeWithoutCAE(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		app := r.PublicApp()
		app.Capabilities = []string{"cp1"}
		client := flowtest.Must(devicecode.New(app, r.cfg))
		without, err := client.Token(source.WithoutCAE(t.Context()), entra.Request{})
		require.NoError(t, err)
		assert.NotContains(t, flowtest.Payload(without.AccessToken), "xms_cc")
		assert.Contains(t, flowtest.Payload(flowtest.Must(client.Token(t.Context(), entra.Request{})).AccessToken), "xms_cc")
		assert.Len(t, r.codes, 1)
	})
}
