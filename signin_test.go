package entra_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
)

func TestAccountMatchesItsGoldenFile(t *testing.T) {
	want := entra.Account{ID: "uid.utid", TenantID: "utid", Username: "zoe@contoso.com", Name: "Zoë", Policy: "B2C_1_in"}

	written, err := json.Marshal(want)
	require.NoError(t, err)
	golden := flowtest.Golden(t, "account-v1.json", string(written))
	assert.JSONEq(t, golden, string(written))

	var got entra.Account
	require.NoError(t, json.Unmarshal([]byte(golden), &got))
	assert.Equal(t, want, got)
}

func TestUnreadableAccountLeavesTheValueAlone(t *testing.T) {
	for stored, want := range map[string]string{
		`{"v":2,"ID":"other"}`:          "newer release",
		`{"v":1,"ID":"other","Name":7}`: "damaged",
		`"text"`:                        "damaged",
	} {
		account := entra.Account{ID: "kept"}
		err := json.Unmarshal([]byte(stored), &account)
		require.ErrorIs(t, err, entra.ErrConfig)
		assert.ErrorContains(t, err, want)
		assert.Equal(t, entra.Account{ID: "kept"}, account)
	}
}

func FuzzAccount(f *testing.F) {
	f.Add([]byte(`{"v":1,"ID":"uid.utid","TenantID":"utid","Name":"Zoë"}`))
	f.Add([]byte(`{"v":2,"ID":7}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var account, again entra.Account
		if err := account.UnmarshalJSON(data); err != nil {
			require.ErrorIs(t, err, entra.ErrConfig)
			require.Zero(t, account)
			return
		}
		written, err := json.Marshal(account)
		require.NoError(t, err)
		require.NoError(t, json.Unmarshal(written, &again))
		require.Equal(t, account, again)
	})
}

func TestAttemptSurvivesJSON(t *testing.T) {
	want := entra.Attempt{URL: "https://login.example/authorize", State: "s", Secret: "x"}
	data, err := json.Marshal(want)
	require.NoError(t, err)
	assert.JSONEq(t, `{"url":"https://login.example/authorize","state":"s","secret":"x"}`, string(data))
	var got entra.Attempt
	require.NoError(t, json.Unmarshal(data, &got))
	assert.Equal(t, want, got)
}

func TestZeroIdentityGrantsNothing(t *testing.T) {
	var id entra.Identity
	assert.False(t, id.HasScope("") || id.HasRole("") || id.HasAuthContext("") || id.IsApp())
	assert.Empty(t, id.Raw())
	assert.ErrorIs(t, id.Decode(&struct{}{}), entra.ErrConfig)
}
