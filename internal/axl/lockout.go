package axl

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cnfgw/cnfgw/internal/pwstore"
)

const (
	maxDigests   = 64
	storeTimeout = 5 * time.Second
	// ledgerAge is how long a read of the ledger is reused. PasswordRefused may learn that
	// much later of another replica's login.
	ledgerAge = 5 * time.Second
)

// Refusals keeps the record of failed logins for restarts and other replicas.
type Refusals interface {
	// Load returns the value, or nil if there is none.
	Load(ctx context.Context) ([]byte, error)
	// Update replaces the value with what change makes of it, atomically.
	Update(ctx context.Context, change func(old []byte) ([]byte, error)) error
}

// memoryRefusals keeps the record in memory. The guard's lock protects it.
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
	hasher  *pwstore.Hasher

	mu      sync.Mutex // guards the three below, and is held across calls to store
	known   ledger
	readAt  time.Time
	unsaved func(*ledger) // applies a verdict that could not be stored yet
}

func newGuard(config Config) *guard {
	store := config.Refusals
	rounds := pwstore.Rounds
	if store == nil {
		store = new(memoryRefusals)
		// A slow hash would protect nothing: the password is in the same memory.
		rounds = 1
	}
	return &guard{
		store:   store,
		account: config.User + "@" + config.URL.Host,
		hasher:  newHasher(rounds),
	}
}

func newHasher(rounds int) *pwstore.Hasher {
	format := pwstore.Format{Rounds: rounds, Bytes: sha256.Size, Encode: hex.EncodeToString}
	return pwstore.NewHasher(format, maxDigests)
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
	return l.lastUnanswered()
}

// recent returns the ledger, read at most ledgerAge ago. If the store cannot be
// read, it returns the last ledger that it knew.
func (g *guard) recent(ctx context.Context) ledger {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.readAt) >= ledgerAge {
		// Other callers use the result too, so this caller must not cancel the read.
		_ = g.load(context.WithoutCancel(ctx))
	}
	return g.known
}

// prepare returns an attempt with password, or an error if the attempt must
// wait. It also reports whether the previous login is unanswered.
func (g *guard) prepare(ctx context.Context, password string) (a attempt, lastUnanswered bool, err error) {
	l, err := g.current(ctx)
	if err != nil {
		return attempt{}, false, unrecorded(err)
	}
	a = attempt{ID: rand.Text(), At: time.Now()}
	a.Digest, err = g.digest(l.Salt, password)
	if err != nil {
		return attempt{}, false, err
	}
	return a, l.lastUnanswered(), l.permit(a)
}

// current reads the ledger. It writes the ledger back if the stored one lacks a
// salt or the latest verdict.
func (g *guard) current(ctx context.Context) (ledger, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	err := g.load(ctx)
	if err == nil && (g.known.Salt == "" || g.unsaved != nil) {
		err = g.save(ctx)
	}
	return g.known, err
}

// begin stores a as unanswered. It checks again that a is permitted, since
// another replica may have tried to log in after prepare.
func (g *guard) begin(ctx context.Context, a *attempt) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	a.At = time.Now()
	var wait error
	err := g.update(ctx, func(l *ledger) error {
		wait = l.permit(*a)
		if wait == nil {
			l.add(*a)
		}
		return wait
	})
	if err != nil && wait == nil {
		return unrecorded(err)
	}
	return wait
}

// settle stores the verdict on a. If the store fails, the next login stores it.
func (g *guard) settle(ctx context.Context, a attempt, v verdict) {
	if v == unanswered {
		return // begin has already stored the attempt as unanswered.
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.unsaved = func(l *ledger) { l.record(a, v) }
	g.unsaved(&g.known)
	_ = g.save(context.WithoutCancel(ctx))
}

func unrecorded(err error) error {
	return fmt.Errorf("%w: %w", ErrUnrecorded, err)
}

// load refreshes known. The caller holds mu.
func (g *guard) load(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	value, err := g.store.Load(ctx)
	g.readAt = time.Now()
	if err == nil {
		g.known = g.parse(value)
	}
	return err
}

// update changes the stored ledger. The caller holds mu.
func (g *guard) update(ctx context.Context, change func(*ledger) error) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	store := pwstore.Store[ledger]{
		Note:  g.store,
		Parse: g.parse,
		Salt:  func(l *ledger) *string { return &l.Salt },
	}
	l, err := store.Update(ctx, change)
	if err != nil {
		return err
	}
	g.known = l
	g.readAt = time.Now()
	g.unsaved = nil
	return nil
}

// save gives the stored ledger a salt and the unsaved verdict, if it lacks them.
// The caller holds mu.
func (g *guard) save(ctx context.Context) error {
	return g.update(ctx, func(*ledger) error { return nil })
}

// parse decodes a stored ledger, and applies the unsaved verdict to it.
func (g *guard) parse(value []byte) ledger {
	l := parseLedger(value, g.account)
	if g.unsaved != nil {
		g.unsaved(&l)
	}
	return l
}

// digest returns the slow hash of password. It cannot be cancelled, because
// PasswordRefused would then pass a password that CUCM has refused.
func (g *guard) digest(salt, password string) (string, error) {
	digest, err := g.hasher.Hash(context.Background(), salt+g.account, password)
	if err != nil {
		return "", fmt.Errorf("hash AXL password: %w", err)
	}
	return digest, nil
}
