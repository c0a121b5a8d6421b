// Package zerovalue tests what all public packages promise of a nil or zero client.
// It stands apart so that no public package's tests link all the others.
package zerovalue

import (
	"context"
	"go/ast"
	"go/parser"
	"go/token"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/authcode/loopback"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/devicecode"
	"github.com/entra/entra/groups"
	"github.com/entra/entra/implicit"
	"github.com/entra/entra/implicit/portal"
	"github.com/entra/entra/managed"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/ropc"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/filestore"
	"github.com/entra/entra/tokencache/redisstore"
	"github.com/entra/entra/verify"
)

// typesMadeByNew are the public types that work only if their package's New made them.
var typesMadeByNew = []reflect.Type{
	reflect.TypeFor[authcode.Client](),
	reflect.TypeFor[clientcred.Client](),
	reflect.TypeFor[devicecode.Client](),
	reflect.TypeFor[filestore.Store](),
	reflect.TypeFor[groups.Client](),
	reflect.TypeFor[implicit.Client](),
	reflect.TypeFor[loopback.Client](),
	reflect.TypeFor[managed.Client](),
	reflect.TypeFor[obo.Client](),
	reflect.TypeFor[portal.Client](),
	reflect.TypeFor[redisstore.Store](),
	reflect.TypeFor[ropc.Client](),
	reflect.TypeFor[tokencache.Cache](),
	reflect.TypeFor[verify.Verifier](),
	reflect.TypeFor[webapp.Site](),
}

func TestNilAndZeroClientsGiveErrConfig(t *testing.T) {
	require.ElementsMatch(t, declaredClientTypes(t), typeNames(typesMadeByNew), "typesMadeByNew lists every such type")
	t.Chdir(t.TempDir()) // a zero filestore.Store that lacks its guard would write to the working folder

	contexts := map[string]context.Context{"good context": t.Context(), "nil context": nil}
	for _, typ := range typesMadeByNew {
		pointer := reflect.PointerTo(typ)
		receivers := map[string]reflect.Value{"nil": reflect.Zero(pointer), "zero": reflect.New(typ)}
		for method := range pointer.Methods() {
			name := typ.String() + "." + method.Name
			for receiverName, receiver := range receivers {
				for contextName, ctx := range contexts {
					t.Run(name+"/"+receiverName+"/"+contextName, func(t *testing.T) {
						require.NotPanics(t, func() { checkZeroCall(ctx, t, name, receiver.Method(method.Index)) })
					})
				}
			}
		}
	}
}

// checkZeroCall calls a method of a nil or zero client, and checks all that comes of it.
func checkZeroCall(ctx context.Context, t *testing.T, name string, method reflect.Value) {
	reply := httptest.NewRecorder()
	var args []reflect.Value
	var writesReply bool
	for parameter := range method.Type().Ins() {
		args = append(args, plausibleArgument(ctx, t, parameter, reply))
		if parameter == reflect.TypeFor[http.ResponseWriter]() {
			writesReply = true
		}
	}
	call := method.Call
	if method.Type().IsVariadic() {
		call = method.CallSlice
	}
	results := call(args)
	if writesReply {
		assert.Equal(t, http.StatusInternalServerError, reply.Code)
	}

	for _, result := range results {
		switch result.Type() {
		case reflect.TypeFor[error]():
			err, _ := result.Interface().(error)
			if name == "tokencache.Cache.Flush" && err == nil {
				continue // a program with no cache has nothing to flush
			}
			assert.ErrorIs(t, err, entra.ErrConfig)
		case reflect.TypeFor[authz.Rule]():
			assert.ErrorIs(t, result.Interface().(authz.Rule)(ctx, entra.Identity{}), entra.ErrConfig)
		case reflect.TypeFor[entra.Source]():
			token, err := result.Interface().(entra.Source).Token(ctx, entra.Request{Scopes: []string{"User.Read"}})
			assert.ErrorIs(t, err, entra.ErrConfig)
			assert.Zero(t, token)
		case reflect.TypeFor[entra.Refusal]():
			assert.ErrorIs(t, result.Interface().(entra.Refusal).Err, entra.ErrConfig)
		case reflect.TypeFor[http.Handler]():
			// A handler returns no error. It answers ErrConfig with 500.
			result.Interface().(http.Handler).ServeHTTP(reply, requestWithToken())
			assert.Equal(t, http.StatusInternalServerError, reply.Code)
		case reflect.TypeFor[func(http.Handler) http.Handler]():
			middleware := result.Interface().(func(http.Handler) http.Handler)
			middleware(http.NotFoundHandler()).ServeHTTP(reply, requestWithToken())
			assert.Equal(t, http.StatusInternalServerError, reply.Code)
		default:
			assert.Zero(t, result.Interface())
		}
	}
}

// plausibleArgument returns a value that passes for real input, so that a
// refusal of empty arguments does not hide a missing guard.
func plausibleArgument(ctx context.Context, t *testing.T, parameter reflect.Type, reply http.ResponseWriter) reflect.Value {
	switch parameter {
	case reflect.TypeFor[context.Context]():
		return reflect.ValueOf(&ctx).Elem() // keeps its type even if it is nil
	case reflect.TypeFor[http.ResponseWriter]():
		return reflect.ValueOf(reply)
	}
	for _, value := range []any{
		"text",
		[]byte("value"),
		time.Hour,
		url.Values{"state": {"state"}, "code": {"code"}},
		[]*http.Cookie{{Name: "session", Value: "value"}},
		requestWithToken(),
		discardingState{},
		http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the request reached the next handler") }),
		entra.ErrInteractionRequired,
		entra.Account{ID: "user.tenant", TenantID: "tenant"},
		entra.Attempt{State: "state"},
		entra.Request{Scopes: []string{"User.Read"}},
		obo.SAML2,
	} {
		if reflect.TypeOf(value).AssignableTo(parameter) {
			return reflect.ValueOf(value)
		}
	}
	return reflect.Zero(parameter)
}

// discardingState is a fmt.State for a Format method. Printing through fmt would hide a panic.
type discardingState struct{}

func (discardingState) Write(b []byte) (int, error) { return len(b), nil }
func (discardingState) Width() (int, bool)          { return 0, false }
func (discardingState) Precision() (int, bool)      { return 0, false }
func (discardingState) Flag(int) bool               { return false }

func requestWithToken() *http.Request {
	r := httptest.NewRequest(http.MethodGet, "/page", nil)
	r.Header.Set("Authorization", "Bearer token")
	return r
}

func typeNames(types []reflect.Type) (names []string) {
	for _, typ := range types {
		names = append(names, typ.String())
	}
	return names
}

// declaredClientTypes finds every Client, Verifier, Site, Cache and Store in
// the source of the public packages, apart from interfaces.
func declaredClientTypes(t *testing.T) (names []string) {
	wanted := []string{"Client", "Verifier", "Site", "Cache", "Store"}
	const eachFile = `{{range .GoFiles}}{{$.ImportPath}} {{$.Dir}}/{{.}}{{"\n"}}{{end}}`
	listed, err := exec.CommandContext(t.Context(), "go", "list", "-f", eachFile, "../../...").Output()
	require.NoError(t, err)
	for line := range strings.Lines(string(listed)) {
		pkg, path, _ := strings.Cut(strings.TrimSpace(line), " ")
		if path == "" || strings.Contains(pkg, "/internal/") || strings.Contains(pkg, "/examples/") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		require.NoError(t, err)
		for node := range ast.Preorder(file) {
			spec, ok := node.(*ast.TypeSpec)
			if !ok || !slices.Contains(wanted, spec.Name.Name) {
				continue
			}
			if _, isInterface := spec.Type.(*ast.InterfaceType); !isInterface {
				names = append(names, file.Name.Name+"."+spec.Name.Name)
			}
		}
	}
	return names
}
