package portal_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit/portal"
	"github.com/entra/entra/internal/flowtest"
)

func TestCapturedError(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	w.fake.Break(entratest.Fault{Status: http.StatusBadRequest, Body: flowtest.Capture(t, "portal/error-unregistered-client.json")})
	_, err := w.token(w.session)
	require.ErrorIs(t, err, entra.ErrInvalidClient)
	require.ErrorContains(t, err, "ImplicitGrantFlow/RegisteredClientId")
	e := flowtest.Details(t, err)
	require.Equal(t, "PortalSTS0001", e.ServiceCode)
	require.Contains(t, e.Description, "not a valid client Id")
	require.Equal(t, "aaaa0000-bb11-2222-33cc-444444dddddd", e.CorrelationID)
	require.Equal(t, time.Date(2019, time.April, 5, 10, 2, 11, 0, time.UTC), e.Timestamp)
}

// No token of this key is published, so all that can be shown is that it is
// read: an unreadable key would be ErrUnavailable.
func TestCapturedKey(t *testing.T) {
	key := flowtest.Capture(t, "portal/publickey.pem")
	for _, body := range []string{key, "\ufeff" + strings.ReplaceAll(key, "\n", "\r\n")} {
		w := newWorld(t, entratest.PortalConfig{})
		w.fake.Break(entratest.Fault{Endpoint: entratest.KeysEndpoint, Body: body})
		err := w.check(w.mint(entratest.TokenOptions{}))
		require.ErrorIs(t, err, entra.ErrInvalidToken)
		require.ErrorContains(t, err, "signature")
	}
}

// The captured header and claims have no signature, so the fake signs them.
func TestCapturedToken(t *testing.T) {
	var opts entratest.TokenOptions
	require.NoError(t, json.Unmarshal([]byte(flowtest.Capture(t, "portal/token-header.json")), &opts.Header))
	require.NoError(t, json.Unmarshal([]byte(flowtest.Capture(t, "portal/token-claims.json")), &opts.Claims))
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2025, time.August, 5, 14, 15, 0, 0, time.UTC)))
		w := newWorld(t, entratest.PortalConfig{Host: "example.powerappsportals.com"})
		token := w.mint(opts)
		require.ErrorContains(t, w.check(token), "no audience")

		w.configure(func(cfg *portal.Config) { cfg.InsecureAllowNoAudience = true })
		id, err := w.Verify(t.Context(), token)
		require.NoError(t, err)
		require.Equal(t, "example.powerappsportals.com", id.Issuer)
		require.Equal(t, "00000000-0000-0000-0000-000000000001", id.Subject)
		require.Equal(t, "00000000-0000-0000-0000-000000000002", id.Username)
		require.Equal(t, "REDACTED REDACTED", id.Name)
		require.Equal(t, "REDACTED", id.Email)
		require.EqualValues(t, 1754403728, id.Expiry.Unix())
		require.Empty(t, id.ClientID+id.TenantID+id.ObjectID)
		require.Empty(t, id.Scopes())
		require.False(t, id.IsApp())
		var more struct {
			Details []struct{ Info struct{ CustomerID string } } `json:"lp_sdes"`
		}
		require.NoError(t, id.Decode(&more))
		require.Equal(t, id.Subject, more.Details[0].Info.CustomerID)
	})
}
