package auth

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cnfgw/cnfgw/internal/pwstore"
)

const (
	hashBytes = 16
	// storeTimeout is the longest that a login waits for an answer from the store.
	storeTimeout = time.Second
	// claimInterval is how often a replica checks whether another's claim has ended.
	claimInterval = 50 * time.Millisecond
)

// hashRounds is a variable so that tests can lower it.
var hashRounds = pwstore.Rounds

// sharedLedger keeps replicas from each spending a failed login on the same
// password. A nil sharedLedger, for a gateway on its own, does nothing. If the
// store fails, logins go ahead as they would on a gateway on its own.
type sharedLedger struct {
	store  pwstore.Store[ledger]
	hasher *pwstore.Hasher
	logger *slog.Logger
	salt   atomic.Pointer[string] // nil until the first update
	// updating allows one update at a time, so that callers cannot use up the
	// store's connections.
	updating *semaphore.Weighted
}

func newSharedLedger(note Note, logger *slog.Logger) *sharedLedger {
	if note == nil {
		return nil
	}
	format := pwstore.Format{Rounds: hashRounds, Bytes: hashBytes, Encode: base64.RawStdEncoding.EncodeToString}
	return &sharedLedger{
		store: pwstore.Store[ledger]{
			Note:  note,
			Parse: parseLedger,
			Salt:  func(l *ledger) *string { return &l.Salt },
		},
		hasher:   pwstore.NewHasher(format, maxRemembered),
		logger:   logger,
		updating: semaphore.NewWeighted(1),
	}
}

// claimResult is what the other replicas know of a password.
type claimResult struct {
	// refusedUntil is set if CUCM has refused the password. There is then no claim.
	refusedUntil time.Time
	// suspect is set if a write by this user got 401. See trial.
	suspect bool
	// release ends this replica's claim. Call it after recording CUCM's answer.
	release func()
}

// claim takes the right to try a password of l's user, which one replica holds
// at a time. It waits up to maxWait for another replica's claim to end, and then
// takes the claim over. It takes no claim if the password is known to be refused.
func (s *sharedLedger) claim(ctx context.Context, l *login) claimResult {
	unclaimed := claimResult{release: func() {}}
	user, password, ok := s.hashesOf(ctx, l)
	if !ok {
		return unclaimed
	}
	id := rand.Text()
	began := time.Now()
	for {
		takeOver := time.Since(began) >= maxWait
		stored, ok := s.update(ctx, func(stored *ledger) {
			_, refused := stored.find(markRefused, password)
			_, taken := stored.find(markClaim, user)
			if !refused && (!taken || takeOver) {
				stored.put(markClaim, user, id)
			}
		})
		if !ok {
			return unclaimed
		}
		if refusal, ok := stored.find(markRefused, password); ok {
			unclaimed.refusedUntil = refusal.Until
			return unclaimed
		}
		holder, _ := stored.find(markClaim, user)
		if holder.ID == id {
			_, suspect := stored.find(markSuspect, user)
			release := func() {
				s.update(context.WithoutCancel(ctx), func(stored *ledger) { stored.removeClaim(id) })
			}
			return claimResult{suspect: suspect, release: release}
		}
		select {
		case <-time.After(claimInterval):
		case <-ctx.Done():
			return unclaimed
		}
	}
}

// record removes the suspect mark of l's user, and adds a mark of the given kind
// unless that is noMark.
func (s *sharedLedger) record(l *login, kind string) {
	// CUCM has counted the login, so it is recorded even if its caller has gone.
	ctx := context.Background()
	user, password, ok := s.hashesOf(ctx, l)
	if !ok {
		return
	}
	s.update(ctx, func(stored *ledger) {
		stored.remove(markSuspect, user)
		switch kind {
		case markRefused:
			stored.put(markRefused, password, "")
		case markSuspect:
			stored.put(markSuspect, user, "")
		}
	})
}

// hashesOf returns the hashes that stand for l's user and password in the ledger.
// The user name gets a slow hash too, because people type their password there.
func (s *sharedLedger) hashesOf(ctx context.Context, l *login) (user, password string, ok bool) {
	if s == nil || l.cookie != nil {
		return "", "", false
	}
	if s.salt.Load() == nil {
		// An update that changes nothing reads the salt, or makes one.
		if _, ok := s.update(ctx, func(*ledger) {}); !ok {
			return "", "", false
		}
	}
	user, ok = s.hash(l.account())
	if !ok {
		return "", "", false
	}
	password, ok = s.hash(l.user + ":" + l.password)
	return user, password, ok
}

// hash gives up if other hashes keep it waiting for longer than maxWait.
func (s *sharedLedger) hash(secret string) (string, bool) {
	ctx, cancel := context.WithTimeout(context.Background(), maxWait)
	defer cancel()
	hash, err := s.hasher.Hash(ctx, *s.salt.Load(), secret)
	return hash, err == nil
}

// update changes the stored ledger and returns the result, or false if the store
// failed or was too slow.
func (s *sharedLedger) update(ctx context.Context, change func(*ledger)) (ledger, bool) {
	stored, err := s.updateInTime(ctx, change)
	if err != nil {
		s.logger.Debug("cannot share refused passwords with the other replicas", "error", err)
		return ledger{}, false
	}
	s.salt.Store(new(stored.Salt))
	return stored, true
}

// updateInTime returns within storeTimeout. A transaction that has begun does not
// end with its context, so the update runs in a goroutine that may finish later.
func (s *sharedLedger) updateInTime(ctx context.Context, change func(*ledger)) (ledger, error) {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	if err := s.updating.Acquire(ctx, 1); err != nil {
		return ledger{}, err
	}
	type result struct {
		stored ledger
		err    error
	}
	done := make(chan result, 1)
	go func() {
		defer s.updating.Release(1)
		stored, err := s.store.Update(ctx, func(stored *ledger) error {
			change(stored)
			return nil
		})
		done <- result{stored, err}
	}()
	select {
	case r := <-done:
		return r.stored, r.err
	case <-ctx.Done():
		return ledger{}, ctx.Err()
	}
}
