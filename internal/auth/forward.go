package auth

import (
	"context"
	"net/http"
	"sync"
	"time"
)

// confirmedFor is how long after a successful call other calls with the same
// password may go to CUCM concurrently. After that time they take turns again.
const confirmedFor = 5 * time.Second

// AdmitForward judges a request that is to go to CUCM as it is. Even with
// access control off, it holds back what could only add a failed login. The
// caller reports CUCM's answer to Forwarded, or else ends ctx.
func (g *Gate) AdmitForward(ctx context.Context, c Credentials, cluster string) error {
	return g.admitForward(ctx, c, cluster, func(err error) error { return err })
}

// denialFilter returns nil for a denial that does not apply to the service that is
// called, and any other error as it is. RisPort, for example, needs no AXL role.
type denialFilter func(error) error

func (g *Gate) admitForward(ctx context.Context, c Credentials, cluster string, filter denialFilter) error {
	switch {
	case g == nil:
		return nil
	case c.fault != nil:
		return c.fault
	case c.bearer != "":
		return errBearerOnSOAP // The token must not reach CUCM.
	}
	if _, err := g.Admit(ctx, c, cluster); filter(err) != nil {
		return err
	}
	r := g.realm(cluster)
	if r != nil && c.password != nil {
		return r.awaitTurn(ctx, c, filter)
	}
	return nil
}

// Outcome is CUCM's answer to a request that was passed on.
type Outcome struct {
	Status  int
	Write   bool
	Cookies []*http.Cookie
}

// Forwarded updates the verdicts on a caller's credentials from CUCM's answer.
func (g *Gate) Forwarded(c Credentials, cluster string, o Outcome) {
	r := g.realm(cluster)
	if r == nil {
		return
	}
	opened := newSessionIn(o, c)
	if c.session != nil {
		r.learnOfSession(c.session, o, opened != nil)
	}
	if c.password != nil {
		r.learnOfPassword(c, o, opened)
	}
}

// refusesLogin reports that CUCM refused the credentials. A 401 on a write does
// not prove that, because a read-only account's write gets 401 too.
func (o Outcome) refusesLogin() bool {
	return o.Status == http.StatusUnauthorized && !o.Write
}

// newSessionIn returns the session that CUCM opened for the caller's password,
// or nil if the answer does not show a login.
func newSessionIn(o Outcome, c Credentials) *login {
	opened := sessionIn(o.Cookies)
	if c.password == nil || opened == nil || opened.cookie.Name != sessionCookies[0] {
		return nil
	}
	if c.session != nil && opened.key == c.session.key {
		return nil
	}
	return opened
}

// learnOfSession updates the verdict on the session that a caller showed. If
// CUCM replaced that session with a new one, the session had expired.
func (r *realm) learnOfSession(session *login, o Outcome, replaced bool) {
	switch {
	case replaced, o.refusesLogin(), o.Status == http.StatusNotFound:
		_ = r.verdicts.refuse(session, http.StatusUnauthorized)
	case o.Status == http.StatusUnauthorized, o.Status == http.StatusForbidden:
		r.verdicts.markDue(session)
	}
}

// learnOfPassword updates the verdict on a caller's password, and ends the turn
// of the call that was trying it. The opened session may be nil.
func (r *realm) learnOfPassword(c Credentials, o Outcome, opened *login) {
	loggedIn := opened != nil
	t := r.trialOf(c.password)
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case o.refusesLogin():
		_ = r.refuse(c.password, c.address, o.Status)
	case o.Status == http.StatusForbidden:
		r.verdicts.markDue(c.password)
	case o.Status == http.StatusUnauthorized && !loggedIn && !t.readOnly:
		t.writeRefused = true
		r.suspect(t, c.password)
	case o.Status == http.StatusOK, o.Status == http.StatusInternalServerError, loggedIn:
		r.confirm(t, c.password, opened)
	}
	t.release(t.pending)
}

// suspect has a password checked before its next use. The caller holds t.mu.
func (r *realm) suspect(t *trial, password *login) {
	t.suspect = true
	t.confirmed = time.Time{}
	r.verdicts.forceRecheck(password)
	r.shared.record(password, markSuspect)
}

// confirm notes that a password worked. The session that it opened may be nil.
// The caller holds t.mu.
func (r *realm) confirm(t *trial, password, opened *login) {
	t.confirmed = time.Now()
	if opened != nil && (r.accepts(password) || r.own.isNamedBy(password)) {
		r.verdicts.accept(&login{key: opened.key, cookie: opened.cookie, user: password.user}, nil)
	}
}

// trial tracks a password across the calls that are forwarded with it. The
// password may have been changed at CUCM since its last verdict, and concurrent
// calls would then each fail a login. So one call tries it while the others wait.
type trial struct {
	mu        sync.Mutex
	confirmed time.Time
	// pending is closed when the call that is trying the password has its answer.
	pending chan struct{}
	// suspect is set when a write, or a call to a service other than AXL, got 401.
	// Either the password is wrong or the account lacks a right, and only a read
	// of AXL can tell which.
	suspect bool
	// writeRefused is set when it was a write, and readOnly once the read has then succeeded.
	writeRefused, readOnly bool
}

func (r *realm) trialOf(l *login) *trial {
	t := &trial{}
	if known, ok, _ := r.trials.PeekOrAdd(l.key, t); ok {
		return known
	}
	return t
}

// release ends a turn, unless it is over already. The caller holds mu.
func (t *trial) release(turn chan struct{}) {
	if turn != nil && turn == t.pending {
		close(turn)
		t.pending = nil
	}
}

// enter returns a turn, which is a channel that is closed when one call has had CUCM's
// answer. If own is set, the caller is that call. Otherwise it waits for the turn to end.
// The turn is nil if the password has just been confirmed, or is suspect.
func (t *trial) enter(ctx context.Context) (turn chan struct{}, own, suspect bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.suspect, time.Since(t.confirmed) < confirmedFor:
		return nil, false, t.suspect
	case t.pending != nil:
		return t.pending, false, false
	}
	mine := make(chan struct{})
	t.pending = mine
	context.AfterFunc(ctx, func() { t.leave(mine) })
	return mine, true, false
}

func (t *trial) leave(turn chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.release(turn)
}

// awaitTurn returns nil when a call with c's password may be sent to CUCM.
func (r *realm) awaitTurn(ctx context.Context, c Credentials, filter denialFilter) error {
	t := r.trialOf(c.password)
	// CUCM refuses a password at once. If the call ahead takes longer than maxWait,
	// the password is probably right, and this call goes on.
	timeout := time.After(maxWait)
	for {
		if err := r.screen(ctx, c.password, c.address); filter(err) != nil {
			return err
		}
		turn, own, suspect := t.enter(ctx)
		switch {
		case suspect:
			return r.checkSuspect(ctx, c, t, filter)
		case turn == nil, own && r.shared == nil:
			return nil
		case own:
			err := filter(r.claimAcrossReplicas(ctx, c, turn))
			if err != nil {
				t.leave(turn)
			}
			return err
		}
		select {
		case <-turn:
		case <-timeout:
			return nil
		case <-ctx.Done():
			return errCUCMUnavailable
		}
	}
}

// claimAcrossReplicas makes the other replicas wait for this turn too. It fails
// if one of them has seen the password refused.
func (r *realm) claimAcrossReplicas(ctx context.Context, c Credentials, turn <-chan struct{}) error {
	others := r.shared.claim(ctx, c.password)
	switch {
	case !others.refusedUntil.IsZero():
		return r.verdicts.adopt(c.password, others.refusedUntil)
	case others.suspect:
		others.release()
		r.verdicts.markDue(c.password)
		return r.logIn(ctx, c)
	}
	go func() {
		<-turn
		others.release()
	}()
	return nil
}

// logIn waits for CUCM's verdict on c's password.
func (r *realm) logIn(ctx context.Context, c Credentials) error {
	select {
	case result := <-r.askOnce(ctx, c.password, c.address):
		return result.Err
	case <-ctx.Done():
		return errCUCMUnavailable
	}
}

// checkSuspect asks CUCM whether a suspect password is wrong. If the password is
// right, the call was refused because the account lacks a right.
func (r *realm) checkSuspect(ctx context.Context, c Credentials, t *trial, filter denialFilter) error {
	if err := r.logIn(ctx, c); filter(err) != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.suspect = false
	if t.writeRefused {
		t.readOnly = true
		t.confirmed = time.Now()
	}
	return nil
}
