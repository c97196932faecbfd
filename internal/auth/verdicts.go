package auth

import (
	"net/http"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	// acceptedFor is how long an acceptance is used before CUCM is asked again. Each
	// login opens a session that CUCM keeps for 30 minutes, so a shorter time
	// would pile up sessions.
	acceptedFor = 5 * time.Minute
	// honouredFor is how long an acceptance is used while CUCM is unavailable.
	// During that time, CUCM is tried again every retryAfter.
	honouredFor = 12 * time.Hour
	retryAfter  = 15 * time.Second
	// refusedFor is how long a refusal is remembered, so that a client that repeats
	// a wrong password does not lock its account.
	refusedFor = 15 * time.Minute
	// noRoleFor is short, because CUCM does not count a missing role as a failed
	// login, and an administrator is probably about to add the role.
	noRoleFor = time.Minute
)

// verdicts remembers what one CUCM said of credentials, by their digests.
type verdicts struct {
	// mu makes each change to the two caches atomic. The caches are separate so
	// that a flood of refusals cannot evict an acceptance.
	mu       sync.Mutex
	accepted *lru.Cache[digest, acceptance]
	refused  *lru.Cache[digest, refusal]
}

type acceptance struct {
	at  time.Time // when CUCM accepted the credential
	due time.Time // when to ask CUCM again
	// account is empty for a session whose login was not seen.
	account string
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

// acceptance returns the cached acceptance, and whether it is recent enough to
// be honoured while CUCM is unavailable.
func (v *verdicts) acceptance(key digest) (a acceptance, honoured bool) {
	a, ok := v.accepted.Get(key)
	return a, ok && time.Since(a.at) < honouredFor
}

// isDue reports that CUCM should be asked again. That includes a password whose
// session has ended, since its cookie would be handed out dead.
func (v *verdicts) isDue(a acceptance) bool {
	return !time.Now().Before(a.due) || v.sessionEnded(a)
}

// sessionEnded reports that the session which a's login opened is no longer accepted.
func (v *verdicts) sessionEnded(a acceptance) bool {
	return a.session != nil && !v.accepted.Contains(*a.session)
}

// accountOf returns the account of a password or a session, or "" if that is not known.
func (v *verdicts) accountOf(l *login) string {
	if l.user != "" {
		return l.account()
	}
	a, _ := v.accepted.Peek(l.key)
	return a.account
}

func (v *verdicts) refusal(key digest) *Denial {
	if r, ok := v.refused.Get(key); ok && time.Now().Before(r.until) {
		return r.denial
	}
	return nil
}

// accept records that CUCM accepted l. If l is a password, the session that its login
// opened is accepted too, so a caller that goes on with the cookie costs no call to CUCM.
func (v *verdicts) accept(l *login, cookies []*http.Cookie) {
	v.mu.Lock()
	defer v.mu.Unlock()
	a := acceptance{at: time.Now(), due: time.Now().Add(acceptedFor), account: v.accountOf(l)}
	session := sessionIn(cookies)
	if session != nil && l.cookie == nil {
		v.refused.Remove(session.key)
		v.accepted.Add(session.key, a)
		a.cookies = cookies
		a.session = &session.key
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

// adopt records a refusal that another replica got from CUCM.
func (v *verdicts) adopt(l *login, until time.Time) *Denial {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.accepted.Remove(l.key)
	v.refused.Add(l.key, refusal{errPassword, until})
	return errPassword
}

// markDue makes the next use of l ask CUCM again, if l is accepted.
func (v *verdicts) markDue(l *login) {
	v.update(l.key, func(a *acceptance) { a.due = time.Time{} })
}

// forceRecheck is markDue, but it also forgets that l lacks the AXL role. Such a credential
// may still be passed on to CUCM's other services, so it too must be checked again.
func (v *verdicts) forceRecheck(l *login) {
	v.markDue(l)
	v.mu.Lock()
	defer v.mu.Unlock()
	if r, ok := v.refused.Peek(l.key); ok && r.denial == errNoRole {
		v.refused.Remove(l.key)
	}
}

// postpone lets an acceptance stand a little longer, after CUCM could not be asked.
func (v *verdicts) postpone(key digest) {
	v.update(key, func(a *acceptance) {
		if v.sessionEnded(*a) {
			a.cookies = nil
			a.session = nil
		}
		retry := time.Now().Add(retryAfter)
		if retry.After(a.due) {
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
