package webapp_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra/internal/flowtest"
)

func FuzzOnlyTheSealedCookieSignsIn(f *testing.F) {
	site := newFixture(f, formPost)
	b := site.signedIn()
	state := flowtest.Query(site.begin(b, "/signin")).Get("state")
	var session *http.Cookie
	for _, c := range site.cookies(b) {
		if kindOf(c) == "" {
			session = c
		}
		f.Add(uint8(0), c.Value)
	}
	f.Add(uint8(40), "A")
	f.Add(uint8(2), `"; a=b`)
	f.Add(uint8(255), "==")
	// Each process seals a cookie of its own, so an input is an edit of that one.
	f.Fuzz(func(t *testing.T, keep uint8, tail string) {
		value := session.Value[:min(int(keep), len(session.Value))] + tail
		var header strings.Builder
		for _, kind := range []string{"", "-prior", "-trail", "-0", "-10"} {
			header.WriteString(session.Name + kind + "=" + value + "; ")
		}
		site.failures = nil
		redeemed := site.fake.TokenRequestCount()
		if got := site.serve(nil, http.MethodGet, "/page", nil, "Cookie", header.String()); got.status != http.StatusFound {
			require.Equal(t, http.StatusOK, got.status)
			rest, whole := strings.CutPrefix(value, session.Value)
			rest, _, _ = strings.Cut(rest, ";")
			require.True(t, whole && strings.TrimSpace(rest) == "", "an edited cookie signed in")
			return
		}
		got := site.serve(nil, http.MethodGet, "/callback?code=x&state="+state, nil, "Cookie", header.String())
		require.Contains(t, []int{http.StatusBadRequest, http.StatusFound}, got.status)
		for _, c := range got.cookies {
			require.NotEqual(t, session.Name, c.Name)
		}
		require.Equal(t, redeemed, site.fake.TokenRequestCount(), "a code was redeemed with no attempt")
	})
}

func FuzzTheWayBackStaysOnThisSite(f *testing.F) {
	site := newFixture(f)
	base, session := site.address(), site.cookies(site.signedIn())
	for _, seed := range []string{"/a?b=c#d", "//other.example", `/\other.example`, "/\t/a", "/a/%2e%2e//b", "https://other.example", "/%73ignout", "/é?\x00", "/%2F"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, asked string) {
		begun := site.serve(nil, http.MethodGet, "/signin?return_to="+url.QueryEscape(asked), nil)
		require.Equal(t, http.StatusFound, begun.status)
		require.Less(t, headerSize(begun.cookies), 2048)
		// A late reply goes back as a good one does, and costs no signature.
		late := "/callback?error=invalid_grant&state=" + flowtest.Query(begun.location()).Get("state")
		back := site.serve(append(begun.cookies, session...), http.MethodGet, late, nil).location()

		require.Regexp(t, `^/([!-.0-\[\]-~][!-\[\]-~]*)?$`, back, "one slash, and nothing that a browser drops or reads as one")
		page, err := base.Parse(back)
		require.NoError(t, err)
		require.Equal(t, origin, page.Scheme+"://"+page.Host)
		require.NotContains(t, []string{"/callback", "/signin", "/signout", "/frontchannel-logout"}, page.Path)
		require.False(t, strings.HasPrefix(page.Path, "//"))
	})
}
