package auth

import (
	"cmp"
	"context"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	hashBytes = 16
	// maxMarks bounds a note. The oldest go first.
	maxMarks = 500
	// storePatience is the longest that a login waits for an answer from the store.
	storePatience = time.Second
	claimCheck    = 50 * time.Millisecond
)

// A wrong password is often nearly the right one, so its hash is slow. Tests lower this.
var hashRounds = 200_000

// The kinds of mark.
const (
	markRefused = "refused" // a password that CUCM refused
	markSuspect = "suspect" // a user whose write got 401, as in trial
	markClaim   = "claim"   // a user whose password a replica is trying now
)

type mark struct {
	Kind, Hash string
	Until      time.Time
	ID         string `json:",omitempty"` // of a claim
}

// board is the value of a cluster's note.
type board struct {
	Salt  string
	Marks []mark
}

func (b *board) find(kind, hash string) (mark, bool) {
	if i := slices.IndexFunc(b.Marks, func(m mark) bool { return m.Kind == kind && m.Hash == hash }); i >= 0 {
		return b.Marks[i], true
	}
	return mark{}, false
}

func (b *board) remove(kind, hash string) {
	b.Marks = slices.DeleteFunc(b.Marks, func(m mark) bool { return m.Kind == kind && m.Hash == hash })
}

func (b *board) put(kind, hash, id string) {
	b.remove(kind, hash)
	b.Marks = append(b.Marks, mark{kind, hash, time.Now().Add(refusedFor), id})
	b.Marks = b.Marks[max(0, len(b.Marks)-maxMarks):]
}

// sharing keeps replicas from each spending a failed login on the same password.
// It is nil for a gateway on its own. When the store fails, it stands aside.
type sharing struct {
	note   Note
	logger *slog.Logger
	salt   atomic.Pointer[string]
	hashes *lru.Cache[digest, string]
	// One at a time, so that callers take few of the cores and of the store's connections.
	hashing, updating chan struct{}
}

func newSharing(note Note, logger *slog.Logger) *sharing {
	if note == nil {
		return nil
	}
	return &sharing{
		note: note, logger: logger, hashes: newCache[digest, string](),
		hashing: make(chan struct{}, 1), updating: make(chan struct{}, 1),
	}
}

// word is what the other replicas know of a password.
type word struct {
	refusedUntil time.Time
	suspect      bool
	// release ends this replica's claim, once CUCM's answer has been recorded.
	release func()
}

// claim waits while another replica tries a password of l's user, and then takes
// the turn, unless l is refused. A claim that outlasts patience is overruled.
func (s *sharing) claim(ctx context.Context, l *login) word {
	w := word{release: func() {}}
	user, password, ok := s.hashesOf(ctx, l)
	for id, began := rand.Text(), time.Now(); ok; {
		impatient := time.Since(began) >= patience
		var b *board
		b, ok = s.update(ctx, func(b *board) {
			_, refused := b.find(markRefused, password)
			if _, taken := b.find(markClaim, user); !refused && (!taken || impatient) {
				b.put(markClaim, user, id)
			}
		})
		if !ok {
			break
		}
		if m, refused := b.find(markRefused, password); refused {
			w.refusedUntil = m.Until
			break
		}
		if m, _ := b.find(markClaim, user); m.ID == id {
			_, w.suspect = b.find(markSuspect, user)
			w.release = func() {
				s.update(context.WithoutCancel(ctx), func(b *board) {
					b.Marks = slices.DeleteFunc(b.Marks, func(m mark) bool { return m.ID == id })
				})
			}
			break
		}
		select {
		case <-time.After(claimCheck):
		case <-ctx.Done():
			ok = false
		}
	}
	return w
}

// record replaces any suspicion of l's user with a mark of that kind, if one is given.
func (s *sharing) record(l *login, kind string) {
	ctx := context.Background() // CUCM has counted the login, whether or not its caller waits
	if user, password, ok := s.hashesOf(ctx, l); ok {
		s.update(ctx, func(b *board) {
			switch b.remove(markSuspect, user); kind {
			case markRefused:
				b.put(kind, password, "")
			case markSuspect:
				b.put(kind, user, "")
			}
		})
	}
}

// hashesOf hashes the user name slowly too: people type their password there.
func (s *sharing) hashesOf(ctx context.Context, l *login) (user, password string, ok bool) {
	if s == nil || l.cookie != nil {
		return "", "", false
	}
	if s.salt.Load() == nil {
		if _, ok := s.update(ctx, func(*board) {}); !ok {
			return "", "", false
		}
	}
	if user, ok = s.hash(strings.ToLower(strings.TrimSpace(l.user))); ok {
		password, ok = s.hash(l.user + ":" + l.password)
	}
	return user, password, ok
}

func (s *sharing) hash(secret string) (string, bool) {
	salt := *s.salt.Load()
	key := digestOf(salt, secret)
	if hash, ok := s.hashes.Get(key); ok {
		return hash, true
	}
	select {
	case s.hashing <- struct{}{}:
		defer func() { <-s.hashing }()
	case <-time.After(patience):
		return "", false
	}
	sum, err := pbkdf2.Key(sha256.New, secret, []byte(salt), hashRounds, hashBytes)
	if err != nil {
		return "", false
	}
	hash := base64.RawStdEncoding.EncodeToString(sum)
	s.hashes.Add(key, hash)
	return hash, true
}

// errUnchanged spares the store a write.
var errUnchanged = errors.New("unchanged")

// update returns the board as change left it. It leaves a slow store to finish
// alone, since a transaction that has begun does not end with its context.
func (s *sharing) update(ctx context.Context, change func(*board)) (*board, bool) {
	ctx, cancel := context.WithTimeout(ctx, storePatience)
	defer cancel()
	var b board
	done := make(chan error, 1)
	select {
	case s.updating <- struct{}{}:
		go func() {
			defer func() { <-s.updating }()
			done <- s.note.Update(ctx, func(old []byte) ([]byte, error) {
				if json.Unmarshal(old, &b) != nil {
					b = board{}
				}
				b.Salt = cmp.Or(b.Salt, rand.Text())
				b.Marks = slices.DeleteFunc(b.Marks, func(m mark) bool { return !time.Now().Before(m.Until) })
				change(&b)
				value, err := json.Marshal(b)
				if slices.Equal(value, old) {
					return nil, errUnchanged
				}
				return value, err
			})
		}()
	case <-ctx.Done():
	}
	var err error
	select {
	case err = <-done:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil && !errors.Is(err, errUnchanged) {
		s.logger.Debug("cannot share refused passwords with the other replicas", "error", err)
		return nil, false
	}
	s.salt.Store(new(b.Salt))
	return &b, true
}
