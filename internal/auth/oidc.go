package auth

import (
	"bytes"
	"cmp"
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"golang.org/x/sync/singleflight"
)

const maxJWTBytes = 32 << 10

// algorithms are those with a public key.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

var errIssuerUnavailable = unavailable("the OIDC issuer cannot be asked for its keys: try again later")

// issuer verifies one OIDC issuer's JWTs. It caches the keys itself, because
// go-oidc's key set would fetch them for each forged token, and never drop a key.
type issuer struct {
	url    string
	config oidc.Config
	policy *livePolicy
	client *http.Client
	logger *slog.Logger
	seldom *seldomLog

	fetching singleflight.Group
	keys     atomic.Pointer[keySet]
}

func newIssuer(address, audience string, roots *x509.CertPool, policy *livePolicy, logger *slog.Logger) (*issuer, error) {
	if err := checkSecure(address); err != nil {
		return nil, err
	}
	if audience == "" {
		return nil, errors.New("needs --oidc-audience, or any token of that issuer would open the gateway")
	}
	logger = logger.With("issuer", address)
	i := &issuer{
		url:    address,
		config: oidc.Config{ClientID: audience},
		policy: policy,
		client: newIssuerClient(roots),
		logger: logger,
		seldom: &seldomLog{logger: logger, kinds: map[string]*warningKind{}},
	}
	for _, a := range algorithms {
		i.config.SupportedSigningAlgs = append(i.config.SupportedSigningAlgs, string(a))
	}
	i.keys.Store(&keySet{})
	return i, nil
}

func looksLikeJWT(token string) bool {
	return strings.Count(token, ".") == 2
}

// admit judges a JWT that came from address, and logs why if it refuses it.
func (i *issuer) admit(ctx context.Context, jwt string, address netip.Prefix) (*Grant, *Denial) {
	grant, refused := i.judge(ctx, jwt)
	if refused == nil {
		return grant, nil
	}
	reason := refused.denial.Message
	i.seldom.warn(reason, "refused a JWT", "reason", reason, "detail", refused.detail, "address", address.String())
	return nil, refused.denial
}

func (i *issuer) judge(ctx context.Context, jwt string) (*Grant, *jwtRefusal) {
	if len(jwt) > maxJWTBytes {
		return nil, refuseJWT(errNotAJWT, "it is longer than %d KiB", maxJWTBytes>>10)
	}
	signed, err := jose.ParseSignedCompact(jwt, algorithms)
	if unexpected, ok := errors.AsType[*jose.ErrUnexpectedSignatureAlgorithm](err); ok {
		return nil, refuseJWT(errNotAJWT, "alg is %.20q", unexpected.Got)
	}
	if err != nil {
		// The parser's error may quote the token.
		return nil, refuseJWT(errNotAJWT, "it is malformed")
	}
	token, refused := i.verify(ctx, jwt, signed)
	if refused != nil {
		return nil, refused
	}

	var c claims
	decoder := json.NewDecoder(bytes.NewReader(signed.UnsafePayloadWithoutVerification())) // It is verified by now.
	decoder.UseNumber()
	if err := decoder.Decode(&c); err != nil {
		return nil, refuseJWT(errBadClaims, "%.200s", err)
	}
	grant := i.policy.grant(callerName(jwtPrefix, token.Subject), func(p *policy) rights { return p.rightsOfJWT(c) })
	if len(grant.rights) == 0 {
		setCaller(ctx, grant.caller) // The JWT is good, though it opens nothing.
		return nil, explainNoRule(token.Subject, c)
	}
	grant.monitor = func(ctx context.Context, end context.CancelCauseFunc) {
		endAt(ctx, token.Expiry, end, errExpired)
	}
	return grant, nil
}

// verify checks a JWT's signature, issuer, audience and times. signed is the JWT, parsed.
func (i *issuer) verify(ctx context.Context, jwt string, signed *jose.JSONWebSignature) (*oidc.IDToken, *jwtRefusal) {
	keyID := signed.Signatures[0].Header.KeyID
	set := i.keysFor(ctx, keyID)
	if set == nil {
		return nil, refuseJWT(errIssuerUnavailable, "%s", cmp.Or(i.keys.Load().failure, "the request ended before the issuer answered"))
	}
	keys := &oidc.StaticKeySet{}
	for _, key := range set.matching(keyID) {
		keys.PublicKeys = append(keys.PublicKeys, key)
	}
	var claimed struct {
		Issuer string `json:"iss"`
	}
	_ = json.Unmarshal(signed.UnsafePayloadWithoutVerification(), &claimed) // The verifier refuses malformed claims.

	token, err := oidc.NewVerifier(i.expectedIssuer(set, claimed.Issuer), keys, &i.config).Verify(ctx, jwt)
	if err != nil {
		return nil, i.explain(signed, set, err)
	}
	return token, nil
}

// expectedIssuer returns the name that a JWT's `iss` must have, given the one that it has.
// An issuer may have two, since AD FS uses another in access tokens than in ID tokens.
func (i *issuer) expectedIssuer(set *keySet, claimed string) string {
	if claimed != "" && claimed == set.accessTokenIssuer {
		return claimed
	}
	return i.url
}
