package auth_test

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

type issuer struct {
	*httptest.Server
	t       *testing.T
	key     atomic.Pointer[jose.JSONWebKey]
	down    atomic.Bool
	fetches atomic.Int32
	// keysReply replaces the list of keys, if it is set.
	keysReply         atomic.Pointer[map[string]any]
	accessTokenIssuer atomic.Pointer[string]
}

func newKey(t *testing.T, id string) *jose.JSONWebKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	return &jose.JSONWebKey{Key: key, KeyID: id}
}

func startIssuer(t *testing.T) *issuer {
	i := &issuer{t: t}
	i.key.Store(newKey(t, "first"))
	i.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var reply any = map[string]any{"issuer": i.URL, "jwks_uri": i.URL + "/keys", "access_token_issuer": i.accessTokenIssuer.Load()}
		if i.down.Load() {
			w.WriteHeader(http.StatusBadGateway)
		} else if r.URL.Path == "/keys" {
			i.fetches.Add(1)
			reply = cmp.Or(i.keysReply.Load(), &map[string]any{"keys": []any{
				map[string]string{"kty": "future", "kid": "odd"},
				map[string]string{"kty": "future", "kid": "for-encryption", "use": "enc"},
				i.key.Load().Public(),
			}})
		}
		_ = json.NewEncoder(w).Encode(reply)
	}))
	t.Cleanup(i.Close)
	return i
}

func (i *issuer) options(rules ...auth.Rule) auth.Options {
	return auth.Options{Enabled: true, OIDCIssuer: i.URL, OIDCAudience: "cnfgw", Rules: rules}
}

func (i *issuer) sign(algorithm jose.SignatureAlgorithm, key any, changes map[string]any) option {
	claims := map[string]any{"iss": i.URL, "aud": "cnfgw", "sub": "app", "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, changes)
	payload, _ := json.Marshal(claims)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, nil)
	if err != nil {
		i.t.Fatal(err)
	}
	signed, _ := signer.Sign(payload)
	jwt, _ := signed.CompactSerialize()
	return bearer(jwt)
}

func (i *issuer) token(changes map[string]any) option {
	return i.sign(jose.ES256, i.key.Load(), changes)
}

func TestJWTs(t *testing.T) {
	i := startIssuer(t)
	g := newGate(t, i.options())
	want(t, g, 200, i.token(nil))
	want(t, g, 200, i.token(map[string]any{"aud": []string{"other", "cnfgw"}}))
	unsigned := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + ".e30."
	for _, bad := range []option{
		i.token(map[string]any{"aud": "other"}),
		i.token(map[string]any{"iss": "https://other.example"}),
		i.token(map[string]any{"exp": time.Now().Add(-time.Minute).Unix()}),
		i.token(map[string]any{"exp": 0}),
		i.token(map[string]any{"nbf": time.Now().Add(time.Hour).Unix()}),
		i.sign(jose.ES256, newKey(t, "first"), nil),
		i.sign(jose.HS256, make([]byte, 32), nil),
		bearer(unsigned),
	} {
		want(t, g, 401, bad)
	}
}

func TestIssuerKeysOverTime(t *testing.T) {
	i := startIssuer(t) // outside the bubble, whose clock then stands still during a fetch
	synctest.Test(t, func(t *testing.T) {
		g := newGate(t, i.options())
		i.down.Store(true)
		want(t, g, 503, i.token(nil))
		i.down.Store(false)
		fakeclock.Sleep(5 * time.Second)
		old := i.token(nil)
		watch := want(t, g, 200, old).Bind(t.Context(), nil)

		for n := range 5 {
			want(t, g, 401, i.sign(jose.ES256, newKey(t, fmt.Sprint(n)), nil))
		}
		if n := i.fetches.Load(); n != 1 {
			t.Errorf("forged tokens caused %d fetches", n)
		}

		i.down.Store(true)
		fakeclock.Sleep(20 * time.Minute)
		want(t, g, 200, old)
		i.down.Store(false)
		i.key.Store(newKey(t, "second"))
		fakeclock.Sleep(5 * time.Second)
		want(t, g, 401, old)
		want(t, g, 200, i.token(nil))

		<-watch.Done()
		if err := context.Cause(watch); !strings.Contains(err.Error(), "expired") {
			t.Errorf("the watch ended with %v", err)
		}
	})
}

func TestIssuerSettings(t *testing.T) {
	for wantText, opts := range map[string]auth.Options{
		"must use https://":     {OIDCIssuer: "http://login.example", OIDCAudience: "a"},
		"must be a URL":         {OIDCIssuer: "login.example", OIDCAudience: "a"},
		"needs --oidc-audience": {OIDCIssuer: "https://login.example"},
	} {
		if _, err := auth.New(opts); err == nil || !strings.Contains(err.Error(), wantText) {
			t.Errorf("got %v, want %q", err, wantText)
		}
	}
}
