package loopback_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/loopback"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
)

func TestAPostedReplyMayHave64KiB(t *testing.T) {
	r := newRig(t)
	a := r.first()
	reply := flowtest.Must(r.Browser().SignIn(t.Context(), a.url))
	padding := strings.Repeat("x", 64<<10-len(reply.Encode()+"&x="))
	reply.Set("x", padding+"x")
	_, body := send(http.MethodPost, a.redirect.String(), reply)
	require.Contains(t, body, "Still waiting")
	reply.Set("x", padding)
	send(http.MethodPost, a.redirect.String(), reply)
	assert.NoError(t, r.wait(a))
}

func TestASilentConnectionIsClosed(t *testing.T) {
	usual := *loopback.ReadTimeout
	defer func() { *loopback.ReadTimeout = usual }()
	assert.Equal(t, 30*time.Second, usual)
	*loopback.ReadTimeout = time.Nanosecond

	r := newRig(t)
	ctx, cancel := context.WithCancel(t.Context())
	a := r.token(ctx, r.client(), entra.Request{})
	silent := flowtest.Must(net.Dial("tcp", a.redirect.Host))
	defer silent.Close()
	require.NoError(t, silent.SetDeadline(time.Now().Add(20*time.Second)))
	_, err := io.ReadAll(silent)
	assert.NoError(t, err)
	cancel()
	assert.ErrorIs(t, r.wait(a), context.Canceled)
}

func TestASignInThatCannotBeginFreesThePort(t *testing.T) {
	r := newRig(t)
	r.cfg.RedirectURI = "http://127.0.0.1:" + freePort()
	_, err := r.client().SignIn(t.Context(), entra.SignInOptions{Prompt: "unknown"})
	require.ErrorIs(t, err, entra.ErrConfig)
	flowtest.Must(r.finish(r.first(), r.Browser()))
}

func TestOnePolicysSignInIsNotAnothers(t *testing.T) {
	r := newRig(t)
	r.cfg.RedirectURI, r.cfg.Cache = "http://localhost:"+freePort(), flowtest.Must(tokencache.New(tokencache.Config{}))
	tenant := flowtest.Must(r.AddTenant(entratest.TenantConfig{Kind: entratest.B2C, Name: "shop"}))
	r.app = flowtest.Must(tenant.AddApp(entratest.AppConfig{Public: true, Consented: true, RedirectURIs: []string{r.cfg.RedirectURI}})).App()
	r.cfg.Scopes = []string{r.app.ClientID}
	flowtest.Must(r.finish(r.first(), r.Browser()))
	flowtest.Must(r.client().Silent().Token(t.Context(), entra.Request{}))

	r.app.Authority = r.app.Authority.WithPolicy("B2C_1_strong")
	_, err := r.client().Silent().Token(t.Context(), entra.Request{})
	assert.ErrorIs(t, err, entra.ErrInteractionRequired)
}

func TestAClientThatNewDidNotMakeIsAnError(t *testing.T) {
	for _, client := range []*loopback.Client{nil, {}} {
		_, err := client.Token(t.Context(), entra.Request{})
		assert.ErrorIs(t, err, entra.ErrConfig)
	}
}
