package auth

import (
	"net/http"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	// acceptedFor is how long a yes stands. Each new login opens a session that
	// CUCM keeps for 30 minutes, so a shorter time would pile them up.
	acceptedFor = 5 * time.Minute
	// honouredFor is how long a yes stands while CUCM cannot be asked, which is
	// tried again each retryAfter.
	honouredFor = 12 * time.Hour
	retryAfter  = 15 * time.Second
	// refusedFor keeps one wrong password from becoming a lockout.
	refusedFor = 15 * time.Minute
	// A missing role is no failed login, and an administrator is likely mending it.
	noRoleFor = time.Minute
)

// verdicts remembers what one CUCM said of credentials, by their digests.
type verdicts struct {
	// mu makes a step of each change to the two caches, which are apart so that a
	// flood of refusals cannot push out an acceptance.
	mu       sync.Mutex
	accepted *lru.Cache[digest, acceptance]
	refused  *lru.Cache[digest, refusal]
}

type acceptance struct {
	at, due time.Time
	// cookies are the session that a password's login opened, and session its key.
	cookies []*http.Cookie
	session *digest
}

type refusal struct {
	denial *Denial
	until  time.Time
}

func newVerdicts() *verdicts {
	return &verdicts{accepted: newCache[digest, acceptance](), refused: newCache[digest, refusal]()}
}

func (v *verdicts) acceptance(key digest) (a acceptance, honoured bool) {
	a, ok := v.accepted.Get(key)
	return a, ok && time.Since(a.at) < honouredFor
}

// isDue reports that CUCM should be asked again. That includes a password whose
// session has ended, since its cookie would be handed out dead.
func (v *verdicts) isDue(a acceptance) bool {
	return !time.Now().Before(a.due) || a.session != nil && !v.accepted.Contains(*a.session)
}

func (v *verdicts) refusal(key digest) *Denial {
	if r, ok := v.refused.Get(key); ok && time.Now().Before(r.until) {
		return r.denial
	}
	return nil
}

func (v *verdicts) accept(l *login, cookies []*http.Cookie) {
	v.mu.Lock()
	defer v.mu.Unlock()
	a := acceptance{at: time.Now(), due: time.Now().Add(acceptedFor)}
	if session := sessionIn(cookies); session != nil && l.cookie == nil {
		v.refused.Remove(session.key)
		v.accepted.Add(session.key, a)
		a.cookies, a.session = cookies, &session.key
	}
	v.refused.Remove(l.key)
	v.accepted.Add(l.key, a)
}

func (v *verdicts) refuse(l *login, status int) *Denial {
	v.mu.Lock()
	defer v.mu.Unlock()
	r := refusal{errPassword, time.Now().Add(refusedFor)}
	if status == http.StatusForbidden {
		r = refusal{errNoRole, time.Now().Add(noRoleFor)}
	} else if l.cookie != nil {
		r.denial = errSession
	}
	v.accepted.Remove(l.key)
	v.refused.Add(l.key, r)
	return r.denial
}

// adopt takes on another replica's refusal of a password.
func (v *verdicts) adopt(l *login, until time.Time) *Denial {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.accepted.Remove(l.key)
	v.refused.Add(l.key, refusal{errPassword, until})
	return errPassword
}

// doubt has CUCM asked at the next use of l, which may be nil.
func (v *verdicts) doubt(l *login) {
	if l != nil {
		v.update(l.key, func(a *acceptance) { a.due = time.Time{} })
	}
}

// postpone lets an acceptance stand a little longer, after CUCM could not be asked.
func (v *verdicts) postpone(key digest) {
	v.update(key, func(a *acceptance) {
		if a.session != nil && !v.accepted.Contains(*a.session) {
			a.cookies, a.session = nil, nil
		}
		if retry := time.Now().Add(retryAfter); retry.After(a.due) {
			a.due = retry
		}
	})
}

func (v *verdicts) update(key digest, change func(*acceptance)) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if a, ok := v.accepted.Peek(key); ok {
		change(&a)
		v.accepted.Add(key, a)
	}
}
