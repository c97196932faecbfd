package axl

import (
	"context"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	hashRounds   = 200_000
	maxDigests   = 64
	storeTimeout = 5 * time.Second
	// ledgerAge is how late PasswordRefused may learn what another replica did.
	ledgerAge = 5 * time.Second
)

// Refusals keeps the record of failed logins for restarts and other replicas.
type Refusals interface {
	// Load returns the value, or nil if there is none.
	Load(ctx context.Context) ([]byte, error)
	// Update replaces the value with what change makes of it, atomically.
	Update(ctx context.Context, change func(old []byte) ([]byte, error)) error
}

// memoryRefusals relies on the guard's lock.
type memoryRefusals struct{ value []byte }

func (m *memoryRefusals) Load(context.Context) ([]byte, error) { return m.value, nil }

func (m *memoryRefusals) Update(_ context.Context, change func([]byte) ([]byte, error)) error {
	value, err := change(m.value)
	if err == nil {
		m.value = value
	}
	return err
}

// guard keeps the client from locking its own account. Each login is stored as
// unanswered before it is sent, so neither a crash nor a lost reply hides a failure.
type guard struct {
	store   Refusals
	account string
	pepper  string // of the fast hash
	rounds  int

	mu      sync.Mutex // guards the three below, and is held across calls to store
	known   ledger
	readAt  time.Time
	unsaved func(*ledger) // a verdict that store has yet to take

	digests sync.Map   // from a fast hash to the slow one
	hashing sync.Mutex // keeps slow hashes to one core, and guards hashed
	hashed  int
}

func newGuard(config Config) *guard {
	g := &guard{store: config.Refusals, account: config.User + "@" + config.URL.Host, pepper: rand.Text(), rounds: hashRounds}
	if g.store == nil {
		g.store, g.rounds = new(memoryRefusals), 1 // the password itself is in the same memory
	}
	return g
}

// PasswordRefused reports that CUCM has refused this password of the client's
// own user, and has not accepted it since. It reads the store at most every few
// seconds. Once there is a refusal, a password's first check costs a slow hash.
func (c *Client) PasswordRefused(ctx context.Context, password string) bool {
	l := c.guard.recent(ctx)
	if len(l.Refused) == 0 {
		return false
	}
	digest, err := c.guard.digest(l.Salt, password)
	return err == nil && slices.Contains(l.Refused, digest)
}

// LoginUnanswered reports that the password was sent and no answer came back,
// so that CUCM may have counted a failure.
func (c *Client) LoginUnanswered(ctx context.Context) bool {
	l := c.guard.recent(ctx)
	return l.inDoubt()
}

// recent falls back on what it knew, if the store cannot be read.
func (g *guard) recent(ctx context.Context) ledger {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.readAt) >= ledgerAge {
		_ = g.load(context.WithoutCancel(ctx)) // others rely on this read too
	}
	return g.known
}

// prepare returns the try that password would make, if that is permitted, and
// whether the login before it is unanswered.
func (g *guard) prepare(ctx context.Context, password string) (t try, inDoubt bool, err error) {
	g.mu.Lock()
	if err = g.load(ctx); err == nil && (g.known.Salt == "" || g.unsaved != nil) {
		err = g.update(ctx, func(*ledger) error { return nil })
	}
	l := g.known
	g.mu.Unlock()
	if err != nil {
		return try{}, false, unrecorded(err)
	}
	t = try{ID: rand.Text(), At: time.Now()}
	if t.Digest, err = g.digest(l.Salt, password); err != nil {
		return try{}, false, err
	}
	return t, l.inDoubt(), l.permit(t)
}

// begin stores t. It asks permit again, since another replica may have tried meanwhile.
func (g *guard) begin(ctx context.Context, t *try) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	t.At = time.Now()
	var wait error
	err := g.update(ctx, func(l *ledger) error {
		if wait = l.permit(*t); wait == nil {
			l.add(*t)
		}
		return wait
	})
	if err != nil && wait == nil {
		return unrecorded(err)
	}
	return wait
}

// settle stores the verdict on t, or else leaves that to the next login.
func (g *guard) settle(ctx context.Context, t try, v verdict) {
	if v == unanswered {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.unsaved = func(l *ledger) { l.record(t, v) }
	g.unsaved(&g.known)
	_ = g.update(context.WithoutCancel(ctx), func(*ledger) error { return nil })
}

func unrecorded(err error) error {
	return fmt.Errorf("%w: %w", ErrUnrecorded, err)
}

// load refreshes known. The caller holds mu.
func (g *guard) load(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	value, err := g.store.Load(ctx)
	if g.readAt = time.Now(); err == nil {
		g.known = g.parse(value)
	}
	return err
}

// update changes the stored ledger. The caller holds mu.
func (g *guard) update(ctx context.Context, change func(*ledger) error) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	var l ledger
	err := g.store.Update(ctx, func(old []byte) ([]byte, error) {
		if l = g.parse(old); l.Salt == "" {
			l.Salt = rand.Text()
		}
		if err := change(&l); err != nil {
			return nil, err
		}
		return json.Marshal(l)
	})
	if err == nil {
		g.known, g.readAt, g.unsaved = l, time.Now(), nil
	}
	return err
}

func (g *guard) parse(value []byte) ledger {
	l := parseLedger(value, g.account)
	if g.unsaved != nil {
		g.unsaved(&l)
	}
	return l
}

func (g *guard) digest(salt, password string) (string, error) {
	key := sha256.Sum256([]byte(g.pepper + salt + password))
	if digest, ok := g.digests.Load(key); ok {
		return digest.(string), nil
	}
	g.hashing.Lock()
	defer g.hashing.Unlock()
	if digest, ok := g.digests.Load(key); ok {
		return digest.(string), nil
	}
	sum, err := pbkdf2.Key(sha256.New, password, []byte(salt+g.account), g.rounds, sha256.Size)
	if err != nil {
		return "", fmt.Errorf("hash AXL password: %w", err)
	}
	if g.hashed++; g.hashed%maxDigests == 0 {
		g.digests.Clear()
	}
	digest := hex.EncodeToString(sum)
	g.digests.Store(key, digest)
	return digest, nil
}
