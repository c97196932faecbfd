package auth

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"
)

const (
	// maxLogins bounds the logins that callers have under way at one CUCM.
	maxLogins    = 4
	loginTimeout = 20 * time.Second
	// maxWait is how long a caller waits for a check that it can do without, such
	// as CUCM's verdict on a credential that was accepted before.
	maxWait = 2 * time.Second
	// monitorInterval is how often an open watch checks that its credential is still good.
	monitorInterval = 5 * time.Second
)

// realm is one CUCM's accounts, as far as the gateway has learnt about them.
type realm struct {
	Cluster
	logger *slog.Logger
	// failures counts wrong passwords, and is shared by all realms. An expired cookie is
	// not a guess at a password, so staleSessions counts those apart.
	failures, staleSessions *limiter
	trials                  *lru.Cache[digest, *trial]
	verdicts                *verdicts
	own                     ownAccount
	shared                  *sharedLedger
	asking                  singleflight.Group
	logins                  *semaphore.Weighted // holds up to maxLogins
	// sessionOwners has the accounts of sessions, for the access log while access control is off.
	sessionOwners *lru.Cache[digest, string]
}

func newRealm(c Cluster, failures *limiter, logger *slog.Logger) *realm {
	return &realm{
		Cluster:       c,
		logger:        logger,
		failures:      failures,
		staleSessions: newLimiter(logger),
		trials:        newCache[digest, *trial](),
		verdicts:      newVerdicts(),
		sessionOwners: newCache[digest, string](),
		own:           ownAccount{cluster: c},
		shared:        newSharedLedger(c.Shared, logger),
		logins:        semaphore.NewWeighted(maxLogins),
	}
}

// accepts reports whether CUCM accepted l when it was last asked. A nil realm
// accepts nothing.
func (r *realm) accepts(l *login) bool {
	return r != nil && l != nil && r.verdicts.accepted.Contains(l.key)
}

func (r *realm) admit(ctx context.Context, l *login, address netip.Prefix) (*Grant, error) {
	cookies, err := r.judge(ctx, l, address)
	if err != nil {
		return nil, err
	}
	return &Grant{
		caller:  callerName(accountPrefix, r.verdicts.accountOf(l)),
		rights:  rights{{Clusters: []string{r.Name}}},
		secrets: true,
		cookies: cookies,
		monitor: func(ctx context.Context, end context.CancelCauseFunc) { r.monitor(ctx, end, l, address) },
	}, nil
}

// monitor rechecks a credential every monitorInterval until ctx ends, and calls
// end if the check fails. It uses a timer to avoid a goroutine for each watch.
func (r *realm) monitor(ctx context.Context, end context.CancelCauseFunc, l *login, address netip.Prefix) {
	time.AfterFunc(monitorInterval, func() {
		if ctx.Err() != nil {
			return
		}
		if err := r.recheck(ctx, l, address); err != nil {
			end(err)
			return
		}
		r.monitor(ctx, end, l, address)
	})
}

// recheck judges a credential that is in use. It is not throttled, so failures
// of other callers at the same address do not end a watch.
func (r *realm) recheck(ctx context.Context, l *login, address netip.Prefix) error {
	if denial := r.verdicts.refusal(l.key); denial != nil {
		return denial
	}
	if !r.own.isNamedBy(l) {
		_, err := r.verdict(ctx, l, address)
		return err
	}
	if denial := r.own.check(ctx, l.password); denial != nil {
		return denial
	}
	return nil
}

// screen makes the checks that need no call to CUCM. It refuses a credential
// that CUCM is sure to refuse, and throttles an address that keeps failing.
func (r *realm) screen(ctx context.Context, l *login, address netip.Prefix) error {
	if denial := r.verdicts.refusal(l.key); denial != nil {
		return denial
	}
	if l.cookie != nil {
		return nil
	}
	if err := r.failures.throttle(ctx, address, l.key); err != nil {
		return err
	}
	if !r.own.isNamedBy(l) {
		return nil
	}
	denial := r.own.check(ctx, l.password)
	switch {
	case denial == nil:
		r.failures.accept(address, l.key)
		return nil
	case denial.Status == http.StatusUnauthorized:
		return r.failures.refuse(address, l.key, denial)
	default:
		return denial
	}
}

// judge returns the cookies to hand the caller, or a *Denial.
func (r *realm) judge(ctx context.Context, l *login, address netip.Prefix) ([]*http.Cookie, error) {
	if err := r.screen(ctx, l, address); err != nil {
		return nil, err
	}
	if r.own.isNamedBy(l) {
		return nil, nil // screen has compared the password with the gateway's own.
	}
	if l.cookie == nil && (l.user == "" || l.password == "") {
		return nil, errPassword
	}
	cookies, err := r.verdict(ctx, l, address)
	if err == nil {
		r.failures.accept(address, l.key)
	}
	return cookies, err
}

// verdict returns CUCM's verdict on l, from the cache unless that is due for a
// recheck. While CUCM is slow or unavailable, an earlier acceptance is honoured.
func (r *realm) verdict(ctx context.Context, l *login, address netip.Prefix) ([]*http.Cookie, error) {
	cached, honoured := r.verdicts.acceptance(l.key)
	if honoured && !r.verdicts.isDue(cached) {
		return cached.cookies, nil
	}

	var timeout <-chan time.Time
	if honoured {
		timeout = time.After(maxWait)
	}
	var err error
	select {
	case result := <-r.askOnce(ctx, l, address):
		err = result.Err
	case <-timeout:
		err = errCUCMUnavailable
	case <-ctx.Done():
		return nil, errCUCMUnavailable
	}
	if honoured && errors.Is(err, errCUCMUnavailable) {
		r.verdicts.postpone(l.key)
	} else if err != nil {
		return nil, err
	}
	cached, _ = r.verdicts.acceptance(l.key)
	return cached.cookies, nil
}

// askOnce shares one call of ask between the callers that show one credential.
// The call goes on if they leave, because CUCM counts an abandoned login too.
func (r *realm) askOnce(ctx context.Context, l *login, address netip.Prefix) <-chan singleflight.Result {
	return r.asking.DoChan(string(l.key[:]), func() (any, error) {
		return nil, r.ask(context.WithoutCancel(ctx), l, address)
	})
}

// ask has CUCM judge l, and records what it says.
func (r *realm) ask(ctx context.Context, l *login, address netip.Prefix) error {
	waitCtx, stopWaiting := context.WithTimeout(ctx, loginTimeout)
	defer stopWaiting()
	if err := r.logins.Acquire(waitCtx, 1); err != nil {
		return errCUCMUnavailable
	}
	defer r.logins.Release(1)

	// During the wait, the credential may have got a verdict, or its address may
	// have used up its failures.
	v, honoured := r.verdicts.acceptance(l.key)
	denial := r.verdicts.refusal(l.key)
	switch {
	case denial != nil:
		return denial
	case honoured && !r.verdicts.isDue(v):
		return nil
	case !honoured && l.cookie != nil && r.staleSessions.exhausted(address) != nil:
		return errSession // so that the client logs in
	case !honoured && l.cookie == nil && r.failures.exhausted(address) != nil:
		return errTooMany
	}

	others := r.shared.claim(ctx, l)
	defer others.release()
	if !others.refusedUntil.IsZero() {
		return r.verdicts.adopt(l, others.refusedUntil)
	}

	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	status, cookies, err := r.Login(ctx, l.header())
	switch {
	case err != nil:
		r.logger.Debug("cannot ask CUCM about a caller's credentials", "error", err)
		return errCUCMUnavailable
	case status == http.StatusOK:
		r.verdicts.accept(l, cookies)
		if others.suspect {
			r.shared.record(l, noMark)
		}
		return nil
	case status == http.StatusNotFound && l.cookie == nil:
		return errCUCMUnavailable // AXL is not running
	}
	return r.refuse(l, address, status)
}

// refuse records that CUCM refused l with status, and returns the caller's denial.
func (r *realm) refuse(l *login, address netip.Prefix, status int) error {
	_, wasGood := r.verdicts.acceptance(l.key)
	denial := r.verdicts.refuse(l, status)
	if status != http.StatusForbidden {
		r.shared.record(l, markRefused)
	}
	failures := r.staleSessions
	if l.cookie == nil {
		failures = r.failures
		// The user name is not logged, because people type their password there.
		r.logger.Info("CUCM refused a caller's login", "address", address.String(), "status", status)
	}
	// A credential that was good before is not a guess: a restart of CUCM ends
	// every session, for example.
	if !wasGood {
		_ = failures.refuse(address, l.key, denial)
	}
	return denial
}
