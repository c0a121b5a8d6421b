// Package webapp signs users in to a net/http site. Use it for pages that a
// server renders, or a front end that calls its own server with a cookie. For
// an API that takes bearer tokens, use package verify.
//
//	site, err := webapp.New(app, webapp.Config{RedirectURI: "https://app.example/callback", Scopes: scopes, Keys: keys})
//	mux.Handle("/orders", site.Require(orders))
//	server.Handler = site.Handler(mux)
//
// In a handler, [FromContext] gives the [User], who is a source of tokens. When
// getting or using a token fails, pass the error to [Site.Challenge].
//
// To keep a page for some users, give [Site.Authorize] a rule. The guards of package
// verify, such as RequireRole, are for APIs: on a page they answer 401 to everyone.
//
//	mux.Handle("/admin", site.Authorize(authz.Role("Admin"))(admin))
//
// [NewContext] signs a made-up user in, for a handler's unit test.
//
// # Routes
//
// [Site.Handler] serves four paths. By default the last three lie beside the
// first, so a callback at /auth/callback gives /auth/signin.
//
//	/callback             the path of Config.RedirectURI
//	/signin               link to it; ?return_to=/page says where to go afterwards
//	/signout              post a form to it from a page of this site
//	/frontchannel-logout  register it as the app's front-channel logout URL
//
// With ?other_account=1, the sign-in route shows the account picker. Under B2C or
// a standard provider, it asks for credentials again.
//
// The site's public address is that of RedirectURI. The Host and forwarding
// headers are never used to build a URL or a cookie, so a proxy that ends TLS
// needs no setting, as long as it passes paths on unchanged. If it removes a
// prefix, a sign-in stops with an error that names the prefix. Below
// [http.StripPrefix] the routes work, at their whole paths.
//
// # The callback
//
// A code is redeemed only for the browser that began its sign-in. If a reply
// comes without that sign-in's cookie, as when it began at www.app.example or in
// a mail program, the site starts one new sign-in for the page first asked for.
// If that misses its cookie too, the result is [ErrNoAttempt]. So it is at once
// for a sign-in that is over an hour old, or that had demands: an account,
// claims, MaxAge, a prompt, a tenant, a policy or Extra. A browser that is signed
// in keeps its session and goes to the page.
//
// An error with no state gets 400, and the page shows none of its text. The
// reply to an administrator's consent goes to Config.HomePath.
//
// # Sessions
//
// Each sign-in, a step-up too, makes a new session and ends the browser's old
// one. Its identity and tokens are a record in the cache, and the cookie only
// names it. Without a Store, a restart costs each visitor one redirect. Several
// instances need one Store and the same Keys; a sign-out then reaches the other
// instances within a minute.
//
// The session cookie is SameSite=Lax. Wrap your own forms' handlers in
// [http.CrossOriginProtection] as well.
//
// # Cookies
//
// Cookies are HttpOnly, for Path=/, and hold no token. Over https they are
// Secure and their names begin with __Host-. TAG comes from the authority, the
// client ID and RedirectURI, so Sites on one host keep apart.
//
//	entra-TAG        the session's ID and start, until the browser closes
//	entra-TAG-0…10   one sign-in under way each, for an hour
//	entra-TAG-trail  the sign-ins since a page was last shown, to stop a loop
//	entra-TAG-prior  with form_post, which session a new sign-in replaces
//
// A value is a version, a dot and, in base64url, JSON sealed with AES-256-GCM for
// that Site and that cookie name alone. One that does not open counts as absent.
// The state parameter is sealed in the same way, and has at most 512 bytes.
//
// Sign-ins under way have eleven places: eight of 432 bytes, two of 768 and one
// of 2,048, names included. So all cookies together stay under 7.5 kB, however
// many sign-ins start at once. A new one takes a free place, else that of the
// oldest. If two start at the same instant and take one place, the loser is
// treated as a reply without a cookie.
//
// A return address over about 1,200 bytes loses its query, and then its path.
// For a reply without a cookie the limit is about 300 bytes. Claims take their
// room first. If they do not fit by themselves, only their essential members are
// sent with the code, and if those do not fit the sign-in fails with
// [entra.ErrConfig]. The address of a page that began a sign-in with demands
// comes first in the 300 bytes, and is cut in the same way.
//
// With form_post the reply is a cross-site POST, so the cookies of sign-ins
// under way and "prior", which signs nobody in, are SameSite=None. That needs
// Secure, which not every browser takes over http. On plain loopback they stay
// Lax, and the callback redirects the POST to itself as a GET.
package webapp
