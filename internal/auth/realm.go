package auth

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"
)

const (
	// maxLogins bounds the logins that callers have under way at one CUCM.
	maxLogins    = 4
	loginTimeout = 20 * time.Second
	// patience is how long a caller that was accepted before waits for CUCM.
	patience = 2 * time.Second
	// guardInterval is how often an open watch looks at its verdict.
	guardInterval = 5 * time.Second
)

// realm is one CUCM's accounts, as far as the gateway has learnt about them.
type realm struct {
	Cluster
	logger *slog.Logger
	// A stale cookie is no guess at a password, so it has a count of its own.
	failures, staleSessions *limiter
	trials                  *lru.Cache[digest, *trial]
	verdicts                *verdicts
	own                     ownAccount
	shared                  *sharing
	asking                  singleflight.Group
	slots                   chan struct{}
}

func newRealm(c Cluster, failures *limiter, logger *slog.Logger) *realm {
	return &realm{
		Cluster: c, logger: logger, failures: failures, staleSessions: newLimiter(logger), trials: newCache[digest, *trial](),
		verdicts: newVerdicts(), own: ownAccount{cluster: c}, slots: make(chan struct{}, maxLogins), shared: newSharing(c.Shared, logger),
	}
}

// accepts reports whether CUCM's last word on l was yes. A nil realm has none.
func (r *realm) accepts(l *login) bool {
	return r != nil && l != nil && r.verdicts.accepted.Contains(l.key)
}

func (r *realm) admit(ctx context.Context, l *login, address netip.Prefix) (*Grant, error) {
	cookies, err := r.judge(ctx, l, address)
	if err != nil {
		return nil, err
	}
	return &Grant{
		limit: Limit{Clusters: []string{r.Name}}, secrets: true, cookies: cookies,
		guard: func(ctx context.Context, end context.CancelCauseFunc) { r.guard(ctx, end, l, address) },
	}, nil
}

// guard uses a timer, since a goroutine for each watch would add up.
func (r *realm) guard(ctx context.Context, end context.CancelCauseFunc, l *login, address netip.Prefix) {
	time.AfterFunc(guardInterval, func() {
		if ctx.Err() != nil {
			return
		}
		if err := r.recheck(ctx, l, address); err != nil {
			end(err)
			return
		}
		r.guard(ctx, end, l, address)
	})
}

// recheck judges a credential in use, whatever its address has done since.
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

// screen refuses a password that CUCM is sure to refuse.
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
	if err := r.screen(ctx, l, address); err != nil || r.own.isNamedBy(l) {
		return nil, err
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

// verdict returns what CUCM says of l, from memory while that stands.
func (r *realm) verdict(ctx context.Context, l *login, address netip.Prefix) ([]*http.Cookie, error) {
	v, honoured := r.verdicts.acceptance(l.key)
	if !honoured || r.verdicts.isDue(v) {
		var impatient <-chan time.Time
		if honoured {
			impatient = time.After(patience)
		}
		var err error = errCUCMAway
		select {
		case result := <-r.askOnce(ctx, l, address):
			err = result.Err
		case <-impatient:
		case <-ctx.Done():
			return nil, err
		}
		if errors.Is(err, errCUCMAway) && honoured {
			r.verdicts.postpone(l.key)
		} else if err != nil {
			return nil, err
		}
		v, _ = r.verdicts.acceptance(l.key)
	}
	return v.cookies, nil
}

// askOnce shares one ask between callers. It outlives them, since a login that
// is abandoned still counts at CUCM.
func (r *realm) askOnce(ctx context.Context, l *login, address netip.Prefix) <-chan singleflight.Result {
	return r.asking.DoChan(string(l.key[:]), func() (any, error) { return nil, r.ask(context.WithoutCancel(ctx), l, address) })
}

// ask has CUCM judge l, and records what it says.
func (r *realm) ask(ctx context.Context, l *login, address netip.Prefix) error {
	select {
	case r.slots <- struct{}{}:
		defer func() { <-r.slots }()
	case <-time.After(loginTimeout):
		return errCUCMAway
	}
	// Much may have happened while this waited.
	v, honoured := r.verdicts.acceptance(l.key)
	switch denial := r.verdicts.refusal(l.key); {
	case denial != nil:
		return denial
	case honoured && !r.verdicts.isDue(v):
		return nil
	case !honoured && l.cookie != nil && r.staleSessions.spent(address) != nil:
		return errSession // so that the client logs in
	case !honoured && l.cookie == nil && r.failures.spent(address) != nil:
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
		return errCUCMAway
	case status == http.StatusOK:
		r.verdicts.accept(l, cookies)
		if others.suspect {
			r.shared.record(l, "")
		}
		return nil
	case status == http.StatusNotFound && l.cookie == nil:
		return errCUCMAway // AXL is not running
	}
	return r.refuse(l, address, status)
}

func (r *realm) refuse(l *login, address netip.Prefix, status int) error {
	_, wasGood := r.verdicts.acceptance(l.key)
	denial := r.verdicts.refuse(l, status)
	if status != http.StatusForbidden {
		r.shared.record(l, markRefused)
	}
	failures := r.staleSessions
	if l.cookie == nil {
		failures = r.failures
		// The user name stays out: people type their password there.
		r.logger.Info("CUCM refused a caller's login", "address", address.String(), "status", status)
	}
	if !wasGood { // a restart of CUCM ends every session, and that is no guessing
		_ = failures.refuse(address, l.key, denial)
	}
	return denial
}
