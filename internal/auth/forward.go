package auth

import (
	"context"
	"net/http"
	"sync"
	"time"
)

// confirmedFor is how long after a good call others with its password go to
// CUCM side by side.
const confirmedFor = 5 * time.Second

// AdmitForward judges a request that is to go to CUCM as it is. Even with
// access control off, it holds back what could only add a failed login. The
// caller reports CUCM's answer to Forwarded, or else ends ctx.
func (g *Gate) AdmitForward(ctx context.Context, c Credentials, cluster string) error {
	switch {
	case g == nil:
		return nil
	case c.fault != nil:
		return c.fault
	case c.bearer != "":
		return errBearerOnSOAP // and CUCM must not learn it
	}
	if _, err := g.Admit(ctx, c, cluster); err != nil {
		return err
	}
	if r := g.realm(cluster); r != nil && c.password != nil {
		return r.awaitTurn(ctx, c)
	}
	return nil
}

// Outcome is CUCM's answer to a request that was passed on.
type Outcome struct {
	Status  int
	Write   bool
	Cookies []*http.Cookie
}

// Forwarded learns from CUCM's answer to a caller.
func (g *Gate) Forwarded(c Credentials, cluster string, o Outcome) {
	r := g.realm(cluster)
	if r == nil {
		return
	}
	refused := o.Status == http.StatusUnauthorized && !o.Write // a read-only account's write gets 401 too
	opened := sessionIn(o.Cookies)
	loggedIn := c.password != nil && opened != nil && opened.cookie.Name == sessionCookies[0] && (c.session == nil || opened.key != c.session.key)

	switch {
	case c.session == nil:
	case loggedIn, refused, o.Status == http.StatusNotFound:
		_ = r.verdicts.refuse(c.session, http.StatusUnauthorized)
	case o.Status == http.StatusUnauthorized, o.Status == http.StatusForbidden:
		r.verdicts.doubt(c.session)
	}
	if c.password == nil {
		return
	}

	t := r.trialOf(c.password)
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case refused:
		_ = r.refuse(c.password, c.address, o.Status)
	case o.Status == http.StatusForbidden:
		r.verdicts.doubt(c.password)
	case o.Status == http.StatusUnauthorized && !loggedIn && !t.readOnly:
		t.suspect, t.confirmed = true, time.Time{}
		r.verdicts.doubt(c.password)
		r.shared.record(c.password, markSuspect)
	case o.Status == http.StatusOK, o.Status == http.StatusInternalServerError, loggedIn:
		if t.confirmed = time.Now(); loggedIn && (r.accepts(c.password) || r.own.isNamedBy(c.password)) {
			r.verdicts.accept(opened, nil)
		}
	}
	t.release(t.pending)
}

// trial is how a password has fared in calls that were passed on. It may have
// been changed at CUCM since any verdict, so one call tries it for the rest.
type trial struct {
	mu        sync.Mutex
	confirmed time.Time
	// pending is closed when the call that is trying the password has its answer.
	pending chan struct{}
	// suspect means that a write got 401: the password is wrong, or the account
	// is readOnly, which only a read can tell.
	suspect, readOnly bool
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

// enter returns a turn, which is the caller's own or one to wait for, or nil if
// the call needs none.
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

func (r *realm) awaitTurn(ctx context.Context, c Credentials) error {
	t := r.trialOf(c.password)
	// A refusal comes at once, so a slow answer is a good sign.
	impatient := time.After(patience)
	for {
		if err := r.screen(ctx, c.password, c.address); err != nil {
			return err
		}
		turn, own, suspect := t.enter(ctx)
		switch {
		case suspect:
			return r.clear(ctx, c, t)
		case turn == nil, own && r.shared == nil:
			return nil
		case own:
			err := r.consult(ctx, c, turn)
			if err != nil {
				t.leave(turn)
			}
			return err
		}
		select {
		case <-turn:
		case <-impatient:
			return nil
		case <-ctx.Done():
			return errCUCMAway
		}
	}
}

// consult makes a turn hold for the other replicas too, and heeds what they know.
func (r *realm) consult(ctx context.Context, c Credentials, turn <-chan struct{}) error {
	others := r.shared.claim(ctx, c.password)
	switch {
	case !others.refusedUntil.IsZero():
		return r.verdicts.adopt(c.password, others.refusedUntil)
	case others.suspect:
		others.release()
		r.verdicts.doubt(c.password)
		return r.logIn(ctx, c)
	}
	go func() {
		<-turn
		others.release()
	}()
	return nil
}

func (r *realm) logIn(ctx context.Context, c Credentials) error {
	select {
	case result := <-r.askOnce(ctx, c.password, c.address):
		return result.Err
	case <-ctx.Done():
		return errCUCMAway
	}
}

// clear has CUCM say whether a suspect password is wrong.
func (r *realm) clear(ctx context.Context, c Credentials, t *trial) error {
	if err := r.logIn(ctx, c); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.suspect, t.readOnly, t.confirmed = false, true, time.Now()
	return nil
}
