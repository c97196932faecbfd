package auth_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"math/big"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

// logBuffer collects a log's text.
type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) logger() *slog.Logger { return slog.New(slog.NewTextHandler(b, nil)) }

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(line)
}

// want checks, returns and forgets what has been logged.
func (b *logBuffer) want(t *testing.T, parts ...string) string {
	t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	text := b.text.String()
	b.text.Reset()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("the log lacks %q:\n%s", part, text)
		}
	}
	return text
}

func TestARefusedJWTIsExplained(t *testing.T) {
	i := startIssuer(t)
	type changes = map[string]any
	for _, c := range []struct {
		jwt            option
		status         int
		reason, detail string
	}{
		{i.token(changes{"aud": "api://other"}), 401, "another audience", "api://other"},
		{i.token(changes{"iss": "https://other.example\nlevel=INFO"}), 401, "another issuer", "https://other.example"},
		{i.token(changes{"iss": ""}), 401, "another issuer", "iss is"},
		{i.token(changes{"iss": "https://sts.windows.net/tenant/"}), 401, "set requestedAccessTokenVersion to 2", "sts.windows.net/tenant/"},
		{i.token(changes{"exp": 86400}), 401, "expired", "1970-01-02"},
		{i.token(changes{"exp": nil}), 401, "malformed", "no exp"},
		{i.token(changes{"sub": 7}), 401, "malformed", "sub"},
		{i.token(changes{"nbf": 4102444800}), 401, "check the clocks", "2100-01-01"},
		{i.sign(jose.ES256, newKey(t, "first"), nil), 401, "signature is wrong", "first"},
		{i.sign(jose.ES256, newKey(t, "stranger"), nil), 401, "does not list", "stranger"},
		{i.sign(jose.ES256, newKey(t, "odd"), nil), 401, "cannot use", "unsupported key type"},
		{i.sign(jose.HS256, make([]byte, 32), nil), 401, "signed with a public key", "HS256"},
		{bearer("s3cret-one.s3cret-two.s3cret-three"), 401, "neither known", "malformed"},
		{i.token(changes{"groups": strings.Repeat("x", 32<<10)}), 401, "neither known", "longer than 32 KiB"},
		{i.token(changes{"email": "s3cret"}), 403, "none of the gateway's oidc-rules", "aud email exp"},
		{i.token(changes{"hasgroups": true}), 403, "none of the gateway's oidc-rules", "too many groups"},
	} {
		var log logBuffer
		opts := i.options(role("voice", "", "", false))
		opts.Logger = log.logger()
		_, err := newGate(t, opts).Admit(t.Context(), credentials(c.jwt), "east")
		if statusOf(err) != c.status || !strings.Contains(err.Error(), c.reason) {
			t.Errorf("got %v, want %d and %q", err, c.status, c.reason)
		}
		logged := log.want(t, "refused a JWT", c.reason, c.detail)
		jwt := strings.TrimPrefix(request(c.jwt).Header.Get("Authorization"), "Bearer ")
		for _, secret := range append(strings.Split(jwt, "."), "s3cret", "\nlevel=") {
			if strings.Contains(logged, secret) {
				t.Errorf("the log has %q:\n%s", secret, logged)
			}
		}
	}
}

func TestRefusalsAndSkippedKeysAreLoggedSeldom(t *testing.T) {
	i := startIssuer(t)
	synctest.Test(t, func(t *testing.T) {
		var log logBuffer
		opts := i.options()
		opts.Logger = log.logger()
		g := newGate(t, opts)
		stranger := i.sign(jose.ES256, newKey(t, "stranger"), nil)
		for range 6 {
			want(t, g, 401, stranger) // Each makes the gate fetch the keys again.
			fakeclock.Sleep(10 * time.Second)
		}
		want(t, g, 401, i.token(map[string]any{"aud": "other"}))
		logged := log.want(t, "skipped some", `\"odd\"`, "does not list", "another audience")
		if strings.Count(logged, "\n") != 3 || strings.Contains(logged, "for-encryption") {
			t.Errorf("want three lines, got:\n%s", logged)
		}
		want(t, g, 401, stranger)
		log.want(t, "suppressed=5")
	})
}

func TestAnAnswerWithoutKeysWithdrawsNone(t *testing.T) {
	i := startIssuer(t)
	synctest.Test(t, func(t *testing.T) {
		g := newGate(t, i.options())
		want(t, g, 200, i.token(nil))
		i.keysReply.Store(&map[string]any{"error": "try later"})
		fakeclock.Sleep(20 * time.Minute)
		want(t, g, 200, i.token(nil))
		i.keysReply.Store(&map[string]any{"keys": []any{}})
		fakeclock.Sleep(time.Minute)
		want(t, g, 401, i.token(nil))
	})
}

func TestTheAccessTokenIssuerOfADFS(t *testing.T) {
	i := startIssuer(t)
	accessToken := i.token(map[string]any{"iss": "http://adfs.example/adfs/services/trust"})
	want(t, newGate(t, i.options()), 401, accessToken)

	i.accessTokenIssuer.Store(new("http://adfs.example/adfs/services/trust"))
	g := newGate(t, i.options())
	want(t, g, 200, accessToken)
	want(t, g, 200, i.token(nil))
	want(t, g, 401, i.token(map[string]any{"iss": "http://other.example/adfs/services/trust"}))
}

func TestAKeyWhoseCertificateHasANegativeSerial(t *testing.T) {
	i := startIssuer(t)
	key := i.key.Load()
	private := key.Key.(*ecdsa.PrivateKey)
	template := &x509.Certificate{SerialNumber: big.NewInt(0x7badcafe)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	if err != nil {
		t.Fatal(err)
	}
	// Go makes no such certificate, so the serial's sign bit is set afterwards.
	der = bytes.Replace(der, []byte{0x7b, 0xad, 0xca, 0xfe}, []byte{0xfb, 0xad, 0xca, 0xfe}, 1)
	if _, err := x509.ParseCertificate(der); !strings.Contains(fmt.Sprint(err), "negative serial") {
		t.Fatalf("parsing the certificate: %v", err)
	}

	var listed map[string]any
	encoded, _ := key.Public().MarshalJSON()
	if err := json.Unmarshal(encoded, &listed); err != nil {
		t.Fatal(err)
	}
	listed["x5c"] = []string{base64.StdEncoding.EncodeToString(der)}
	i.keysReply.Store(&map[string]any{"keys": []any{listed}})
	want(t, newGate(t, i.options()), 200, i.token(nil))
}
