package axl

import (
	"encoding/json"
	"slices"
	"time"
)

const (
	// CUCM's default policy locks an account at three failed logins, and
	// forgets them after 30 minutes. That time may run from the latest failure,
	// so failures add up unless a whole quietTime lies between them.
	quietTime   = 31 * time.Minute
	maxFailures = 2
	maxRecords  = 16
)

// ledger is what is known of one account's logins. It holds passwords only as digests.
type ledger struct {
	Account  string   `json:"account"`
	Salt     string   `json:"salt"`
	Accepted string   `json:"accepted,omitempty"` // the latest, unless refused since
	Refused  []string `json:"refused,omitempty"`  // and not accepted since
	Tries    []try    `json:"tries,omitempty"`    // since the last good login, oldest first
}

// try is a login that failed, or may have.
type try struct {
	ID      string    `json:"id"`
	Digest  string    `json:"digest"`
	At      time.Time `json:"at"`
	Refused bool      `json:"refused,omitempty"` // or else it is unanswered
}

// parseLedger takes a damaged value, or another account's, for none.
func parseLedger(value []byte, account string) (l ledger) {
	if json.Unmarshal(value, &l) != nil || l.Account != account {
		return ledger{Account: account}
	}
	return l
}

// presumedGood reports an unanswered try of the accepted password. To count it
// would let a flaky link stop the polls. It counts once that password is refused.
func (l *ledger) presumedGood(t try) bool {
	return !t.Refused && t.Digest == l.Accepted
}

// add never lets tries that don't count push out one that does.
func (l *ledger) add(t try) {
	if i := slices.IndexFunc(l.Tries, l.presumedGood); i >= 0 && len(l.Tries) >= maxRecords {
		l.Tries = slices.Delete(l.Tries, i, i+1)
	}
	l.Tries = appendBounded(l.Tries, t)
}

// permit returns a *PasswordError if next must wait.
func (l *ledger) permit(next try) error {
	var recent []try // those that CUCM may still hold against the account, newest first
	later := next.At
	for _, t := range slices.Backward(slices.DeleteFunc(slices.Clone(l.Tries), l.presumedGood)) {
		if later.Sub(t.At).Abs() >= quietTime { // Abs, for a clock that was far ahead
			break
		}
		recent, later = append(recent, t), t.At
	}
	if len(recent) == 0 {
		return nil
	}
	wait := &PasswordError{RetryAt: recent[0].At.Add(quietTime)}
	switch {
	case slices.Contains(l.Refused, next.Digest) && slices.ContainsFunc(l.Tries, func(t try) bool { return t.Digest == next.Digest }):
		wait.reason = passwordRefused
	case len(recent) < maxFailures:
		return nil
	case recent[0].Refused:
		wait.reason = othersRefused
	default:
		wait.reason = loginsUnanswered
	}
	return wait
}

// inDoubt reports that the latest login is unanswered.
func (l *ledger) inDoubt() bool {
	return len(l.Tries) > 0 && !l.Tries[len(l.Tries)-1].Refused
}

// verdict is what became of a login.
type verdict int

const (
	unanswered verdict = iota // CUCM may have counted a failure
	unjudged                  // it was not sent, or the reply says nothing of the password
	accepted
	refused
)

// record gives the verdict on t. It may come late, after other replicas' tries.
func (l *ledger) record(t try, v verdict) {
	l.Tries, l.Refused = slices.Clone(l.Tries), slices.Clone(l.Refused) // copies of l are in use
	i := slices.IndexFunc(l.Tries, func(old try) bool { return old.ID == t.ID })
	isDigest := func(digest string) bool { return digest == t.Digest }
	switch {
	case v == accepted:
		l.Accepted, l.Refused, l.Tries = t.Digest, slices.DeleteFunc(l.Refused, isDigest), l.Tries[i+1:]
	case v == refused:
		if t.Refused = true; i >= 0 {
			l.Tries[i] = t
		} else { // another replica's good login has cleared it
			l.Tries = slices.Insert(l.Tries, 0, t)
		}
		l.Refused = appendBounded(slices.DeleteFunc(l.Refused, isDigest), t.Digest)
		if l.Accepted == t.Digest {
			l.Accepted = ""
		}
	case v == unjudged && i >= 0:
		l.Tries = slices.Delete(l.Tries, i, i+1)
	}
}

func appendBounded[T any](records []T, record T) []T {
	return append(records[max(0, len(records)-maxRecords+1):], record)
}
